"""The paper's Algorithm 2: semismooth Newton on the dual of the subproblem.

The iterate is the vector t of the batch's predictions rather than the dual variable
xi = f'(t) + gamma (t - t0). The conjugate is then explicit and has no boundary to respect, while
the Newton system and the Armijo function stay the paper's.
"""

import numpy as np

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, pow, sqrt

from ..kernels.common cimport Indices, at, combine, inner, push
from ..kernels.pointwise cimport Curvature, RowLoss, Sums
from ..penalties.base cimport Penalty, value_of
from .design cimport Design
from .linear cimport Experience, LinearSolver
from .system cimport System

cdef Py_ssize_t MAX_ITERATIONS = 500
cdef double ARMIJO = 1e-4, LEAST_LENGTH = 1e-15
# The prox magnifies a system's residual by the step size, so that is held within these bounds,
# and below this power of the paper's residual, for superlinear convergence.
cdef double ROUGHEST = 1e-5, FINEST = 1e-12, FORCING_POWER = 0.9


@cython.final
cdef class DualNewton:
    """Minimises batch loss(u) + <correction, u> + penalty(u) + |u - anchor|^2 / (2 step).

    With a weakly convex loss it adds the paper's gamma |A (u - anchor)|^2 / 2.
    """

    cdef Design design
    cdef RowLoss loss
    cdef Penalty penalty
    cdef System system
    cdef LinearSolver linear
    cdef Curvature curvature
    cdef Indices everything
    cdef const double[::1] y
    cdef const double[:] steps
    cdef double[:, ::1] first, current, predictions, dual, residual, direction
    cdef double[::1] base, point, coef, rhs, change, sizes
    cdef double step, gamma, value, noise
    cdef Py_ssize_t n_iterations

    def __init__(
        self, Design design, y, weights, RowLoss loss, double gamma, Penalty penalty, anchor,
        correction, double step, Experience experience,
    ):
        self.design, self.y, self.loss, self.gamma, self.step = design, y, loss, gamma, step
        self.curvature = Curvature(weights, design.n_outputs)
        self.system = System(design, self.curvature, False)
        self.linear = LinearSolver(self.system, experience)
        self.everything = Indices(anchor.size, True)
        penalty.bind(design.n_columns, design.n_outputs)
        self.penalty = self.system.penalty = penalty
        rows = np.empty((6, design.n_outputs, design.n_rows))
        self.first, self.current, self.predictions, self.dual, self.residual, self.direction = rows
        self.point, self.coef, self.rhs, self.change = np.empty((4, anchor.size))
        self.base, self.steps = (anchor - step * correction).ravel(), np.full(anchor.size, step)
        self.sizes = np.empty(MAX_ITERATIONS)
        design.matvec(anchor.ravel(), self.everything, self.first)

    def solve(self, double tolerance, start=None):
        """Return the next coefficients, once the paper's residual V is within `tolerance`.

        `start` is the `iterate` of a solve on the same rows with other columns.
        """
        cdef double[:, ::1] given = self.first if start is None else start
        with nogil:
            self.current[:, :] = given
            if not self.run(tolerance):
                self.polish()
        return np.asarray(self.coef).reshape(-1, self.design.n_outputs)

    @property
    def iterate(self):
        """The predictions t, with a row per output."""
        return np.asarray(self.predictions)

    @property
    def dual_variable(self):
        """The weighted xi, with a column per output."""
        return np.asarray(self.dual).T

    @property
    def residuals(self):
        """The norm of V at each iterate."""
        return np.asarray(self.sizes[:self.n_iterations])

    cdef bint run(self, double tolerance) except -1 nogil:
        """Iterate; return False if it was rounding that ended all progress."""
        cdef double size, before, previous = INFINITY
        cdef bint is_flat = False
        self.move(0)
        for self.n_iterations in range(1, MAX_ITERATIONS + 1):
            self.design.matvec(self.coef, self.everything, self.residual)
            combine(self.predictions, -1, self.residual, self.residual)
            size = self.sizes[self.n_iterations - 1] = sqrt(inner(self.residual, self.residual))
            if size <= tolerance or not isfinite(size) or self.design.watch.expired:
                return True
            self.find_change(size)
            if (is_flat and size >= previous) or self.n_iterations == MAX_ITERATIONS:
                break
            before, previous = self.value, size
            self.search()
            is_flat = before - self.value <= self.noise and (
                size <= sqrt(DBL_EPSILON) * (1 + sqrt(inner(self.predictions, self.predictions)))
            )
        return False

    cdef int move(self, double length) except -1 nogil:
        """Go along the direction, and set the prox that follows and the paper's U."""
        cdef Py_ssize_t e, i
        cdef double moved, weight, convexity = 0, envelope = 0
        if length == 0:
            self.predictions[:, :] = self.current
        else:
            combine(self.current, length, self.direction, self.predictions)
        cdef Sums sums = self.loss.respond(self.predictions, self.y, self.dual, self.curvature)
        if self.gamma:
            for i in range(self.design.n_rows):
                moved = self.predictions[0, i] - self.first[0, i]
                weight = self.gamma * self.curvature.weights[i]
                self.dual[0, i] += weight * moved
                self.curvature.own[0, i] += weight
                convexity += weight * moved * moved / 2
        self.design.rmatvec(self.dual, self.everything, self.point)
        for e in range(self.everything.size):
            self.point[e] = self.coef[e] = self.base[e] - self.step * self.point[e]
        self.penalty.proximal_point(self.coef, self.steps)
        for e in range(self.everything.size):
            envelope += (self.point[e] - self.coef[e] / 2) * self.coef[e] / self.step
        cdef double alignment = inner(self.dual, self.predictions)
        cdef double costs = sums.value + convexity + value_of(
            self.penalty, self.coef, self.everything
        )
        self.value = alignment + envelope - costs
        self.noise = 16 * DBL_EPSILON * (fabs(alignment) + fabs(envelope) + costs)
        return 0

    cdef int find_change(self, double size) except -1 nogil:
        """Set the prox's change that the Newton step predicts; `residual` is multiplied by H."""
        cdef Py_ssize_t e
        self.penalty.priorities(self.coef, self.system.zeros, self.everything, self.rhs)
        self.system.entries.size = 0
        for e in range(self.everything.size):
            if self.rhs[e] == INFINITY:
                push(self.system.entries, e)
        self.penalty.linearize(self.coef, self.system.zeros, self.system.entries, 1 / self.step, 0)
        self.direction[:, :] = self.residual
        self.curvature.multiply(self.residual)
        if self.system.entries.size:
            self.design.rmatvec(self.residual, self.system.entries, self.rhs)
            self.linear.solve(
                self.rhs, min(ROUGHEST, max(pow(size, FORCING_POWER), FINEST)), self.change
            )
        return 0

    cdef int search(self) except -1 nogil:
        cdef double length = 1, value = self.value, noise = self.noise
        self.design.matvec(self.change, self.system.entries, self.system.predictions)
        combine(self.system.predictions, -1, self.direction, self.direction)
        cdef double slope = inner(self.residual, self.direction)
        self.current[:, :] = self.predictions
        while length > LEAST_LENGTH:
            self.move(length)
            if self.value <= value + ARMIJO * length * slope + noise:
                return 0
            length /= 2
        return self.move(0)

    cdef void polish(self) noexcept nogil:
        """Add Newton's estimate: it is free of the rounding in t, which the prox magnifies."""
        cdef Py_ssize_t i, e
        self.system.project(self.change)
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            self.coef[e] += self.change[e]
