cimport cython

from ..kernels.common cimport Indices, Watch
from ..kernels.pointwise cimport Curvature, RowLoss, Sums
from ..penalties.base cimport Penalty
from .designs.base cimport Design
from .linear.solver cimport Experience, LinearSolver
from .linear.system cimport System


@cython.final
cdef class PrimalNewton:
    cdef Design design
    cdef RowLoss loss
    cdef Penalty penalty
    cdef Experience experience
    cdef System system
    cdef LinearSolver linear
    cdef Curvature curvature
    cdef Watch watch
    cdef Indices active
    cdef const double[::1] y
    cdef double[:, ::1] predictions, moves, trial_predictions, slope
    cdef double[::1] coef, anchor, correction, gradient, steepest, priorities, direction, trial
    cdef Sums sums
    cdef double stiffness, damping, value, noise, violation, left_out, last_gain
    cdef Py_ssize_t n_iterations, n_nonzero

    cdef int respond(self) except -1 nogil
    cdef void measure(self) noexcept nogil
    cdef int differentiate(self, Indices entries) except -1 nogil
    cdef double worst_violation(self, Indices entries) noexcept nogil
    cdef void screen(self) noexcept nogil
    cdef double cutoff(self, Indices entries, Py_ssize_t room) noexcept nogil
    cdef bint descend(
        self, double goal, double least_gain, double capacity, Py_ssize_t limit
    ) except -1 nogil
    cdef Py_ssize_t free_entries(
        self, Py_ssize_t room, double damping, double curvature
    ) noexcept nogil
    cdef int iterate(self, double goal, double capacity) except -1 nogil
    cdef int stretch(self, double last_gain) except -1 nogil
    cdef int multiply(self, double factor) except -1 nogil
    cdef double search(self) except? -1 nogil
