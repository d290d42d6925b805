cimport cython
from libc.stdint cimport int32_t

from ...kernels.common cimport Indices
from .base cimport Design
from .short_rows cimport ShortRows


@cython.final
cdef class SparseDesign(Design):
    cdef const float[::1] singles
    cdef const double[::1] doubles
    cdef const int32_t[::1] rows, indptr
    cdef bint is_single, takes_pairs
    # The mean square of the rows' lengths, over the square of their mean.
    cdef double unevenness
    cdef SparseDesign squares
    cdef ShortRows by_rows
    cdef bint has_short_rows

    cdef double value(self, Py_ssize_t place) noexcept nogil
    cdef Py_ssize_t count(self, Py_ssize_t line) noexcept nogil
    cdef double n_stored(self, Indices entries) noexcept nogil
    cdef double lines_pairs_cost(self, const Py_ssize_t[::1] lines) noexcept nogil
