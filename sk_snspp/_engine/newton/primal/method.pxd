cimport cython

from ..linear.solver cimport Experience, LinearSolver
from ..linear.system cimport System
from .active_set cimport ActiveSet
from .step_length cimport Damping, LineSearch
from .subproblem cimport Subproblem


@cython.final
cdef class PrimalNewton(Subproblem):
    cdef Experience experience
    cdef System system
    cdef LinearSolver linear
    cdef ActiveSet active_set
    cdef Damping damping
    cdef LineSearch line_search
    cdef double[::1] rhs, direction
    cdef double weight, last_gain, gap, negligible
    cdef readonly Py_ssize_t n_iterations

    cdef bint descend(
        self, double goal, double least_gain, double capacity, Py_ssize_t limit
    ) except -1 nogil
    cdef bint is_negligible(self) noexcept nogil
    cdef bint is_within_gap(self) noexcept nogil
    cdef double iterate(self, double goal, double capacity) except? -1 nogil
    cdef double doubt(self) noexcept nogil
    cdef double forcing_term(self, double goal) noexcept nogil
    cdef int linearize(self, Py_ssize_t room, double damping, double curvature) except -1 nogil
