cimport cython

from ...kernels.common cimport Indices
from .preconditioners cimport Preconditioner
from .row_gram cimport RowGram


@cython.final
cdef class Woodbury(Preconditioner):
    cdef RowGram rows
    cdef double[:, ::1] columns, predictions
    cdef double[::1] wanted, direction, overlaps, residual, step
    cdef Py_ssize_t[::1] block, first_in_block, next_in_block
    cdef Indices face, listed
    cdef bint is_built

    cdef double cost(self, Py_ssize_t max_order) noexcept nogil
    cdef int allocate(self) except -1
    cdef int build(self) except -1 nogil
    cdef bint descend(self, const double[::1] rhs, double[::1] x) except -1 nogil
    cdef int factorize(self) except -1 nogil
    cdef int add_blocks(self) except -1 nogil
    cdef void divide(self, double[::1] v) noexcept nogil
