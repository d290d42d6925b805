cimport cython

from ...kernels.common cimport Indices
from ..linear.solver cimport Experience
from ..linear.system cimport System
from .subproblem cimport Subproblem


@cython.final
cdef class Damping:
    cdef Experience experience
    cdef double value, unit
    cdef double[::1] reach

    cdef void renew(self, Subproblem sub, double curvature) noexcept nogil
    cdef void add_guard(self, Subproblem sub, System system) noexcept nogil
    cdef void learn(self, double length, double rate) noexcept nogil


@cython.final
cdef class LineSearch:
    cdef double[::1] trial, pushed
    # The first-order decrease at the last length that was tried.
    cdef double promise

    cdef double move(
        self, Subproblem sub, double[::1] direction, Indices entries, double cost
    ) except? -1 nogil


cdef bint stretch(Subproblem sub, double last_gain) except -1 nogil
cdef double least_damping(double curvature) noexcept nogil
