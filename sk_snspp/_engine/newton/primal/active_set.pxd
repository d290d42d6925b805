cimport cython

from ...kernels.common cimport Indices
from ..linear.solver cimport Experience
from .subproblem cimport Subproblem


@cython.final
cdef class ActiveSet:
    cdef Experience experience
    cdef double[::1] priorities, scratch
    cdef Indices candidates
    cdef double left_out

    cdef void screen(self, Subproblem sub) noexcept nogil
    cdef Py_ssize_t room(self, double vacancy) noexcept nogil
    cdef void free(self, Subproblem sub, Py_ssize_t room, Indices out) noexcept nogil
    cdef void learn(self, Subproblem sub, Indices freed) noexcept nogil
    cdef double cutoff(self, Indices entries, Py_ssize_t room) noexcept nogil
