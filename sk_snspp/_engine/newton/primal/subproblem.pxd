from ...kernels.common cimport Indices, Watch
from ...kernels.pointwise cimport Curvature, Loss, Sums, TargetView
from ...penalties.base cimport Penalty
from ...runtime.team cimport Task
from ..designs.base cimport Design
from ..linear.metric cimport Metric


cdef class Subproblem(Task):
    cdef Design design
    cdef Loss loss
    cdef Penalty penalty
    cdef Curvature curvature
    cdef Watch watch
    cdef Indices active
    cdef TargetView targets
    cdef double[:, ::1] predictions, slope
    cdef double[::1] coef, anchor, correction, gradient, steepest
    # The metric's part of the gradient, Q (u - anchor).
    cdef Metric metric
    cdef double[::1] drag
    cdef Sums sums
    cdef double stiffness, value, penalty_value, noise, violation
    cdef Py_ssize_t n_nonzero
    cdef bint is_corrected
    # What the team evaluates: `trial`, once it is the predictions plus `length` times `moves`.
    cdef double[:, ::1] trial, moves, partial_sums
    cdef double length

    cdef int respond(self, double length=*) except -1 nogil
    cdef void measure(self) noexcept nogil
    cdef int differentiate(self, Indices entries) except -1 nogil
    cdef void find_violation(self) noexcept nogil


cdef inline double pull(Subproblem sub, Py_ssize_t entry) noexcept nogil:
    """Return the gradient of the correction and the proximal term."""
    cdef double moved = sub.coef[entry] - sub.anchor[entry]
    return sub.correction[entry] + sub.stiffness * moved + sub.drag[entry]


cdef inline int assign(double[::1] vector, values) except -1:
    cdef const double[::1] given = values.ravel()
    vector[:] = given
    return 0
