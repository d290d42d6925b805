cimport cython

from ...kernels.common cimport Indices
from ...kernels.pointwise cimport Curvature
from ..designs.base cimport Design


@cython.final
cdef class RowGram:
    cdef Design design
    cdef double[:, ::1] gram, factor
    cdef double[::1] weights, change, roots, scratch
    cdef Indices stale, listed

    cdef int update(self, const double[::1] wanted, double tolerance) except -1 nogil
    cdef int factorize(self, Curvature curvature) except -1 nogil
    cdef void solve(self, double[::1] v) noexcept nogil
