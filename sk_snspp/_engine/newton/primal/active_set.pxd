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
    cdef double[::1] earlier, forecast
    cdef double earlier_strength
    cdef bint has_forecast

    cdef void screen(self, Subproblem sub) noexcept nogil
    cdef int foresee(self, Subproblem sub, double strength, double next_strength) except -1 nogil
    cdef Py_ssize_t room(self, double vacancy) noexcept nogil
    cdef void free(self, Subproblem sub, Py_ssize_t room, Indices out) noexcept nogil
    cdef void learn(self, Subproblem sub, Indices freed) noexcept nogil
    cdef double cutoff(self, Indices entries, Py_ssize_t room) noexcept nogil
