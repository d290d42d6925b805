cimport cython

from ..kernels.common cimport Indices
from ..newton.primal.subproblem cimport Subproblem
from ..runtime.team cimport Task


@cython.final
cdef class LazyGradient(Task):
    cdef Subproblem sub
    cdef double[::1] slack, norms, bounds, slopes, precisions
    cdef double[:, ::1] partial_sums
    cdef Indices due
    cdef bint has_slopes

    cdef int renew(self, bint knows_active) except -1 nogil
    cdef int catch_up(self) except -1 nogil
