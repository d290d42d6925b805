"""Semismooth Newton on the subproblem's own optimality condition.

The dual method feeds every error through a prox that magnifies it by the step size, so at large
steps it needs exact linear algebra and many iterations. Here each iterate lowers the subproblem's
objective. That tolerates rough solves, old factors, single precision and any step size, and a loss
that is not convex needs no gamma.
"""

import numpy as np

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, sqrt

from ..kernels.common cimport Indices, at, combine, dot, nth_largest, push, rounding_error
from ..kernels.pointwise cimport Curvature, RowLoss, totals_of
from ..penalties.base cimport Parts, Penalty, value_of
from .designs.base cimport Design
from .linear.solver cimport Experience, LinearSolver
from .linear.system cimport System

cdef Py_ssize_t MAX_ITERATIONS = 50
# A subproblem that takes this many iterations is too ill-conditioned for single precision.
cdef Py_ssize_t HARD = 25
cdef double ARMIJO = 1e-4, LEAST_LENGTH = 1e-12
# A step that fails even at this length is far off, and is cut by this factor rather than halved.
cdef double SHORT = 0.2, STEEP_CUT = 5
# Zeros that may always enter in one iteration, and in one active set.
cdef Py_ssize_t LEAST_ROOM = 30, LEAST_CANDIDATES = 100
# However few newcomers stayed, one may enter per this many non-zeros, so the support can grow.
cdef Py_ssize_t SETTLED_PER_NEWCOMER = 16
# The bounds on an iterative solve's relative residual; the system itself changes by about these.
cdef double ROUGHEST = 0.2, FINEST = 0.05
# The damping is a factor times the violation, which bounds a step where the loss is flat and fades
# near the optimum. The factor at first, at least and at most, and its fall after a full step.
cdef double FIRST_DAMPING = 3e-3, LEAST_DAMPING = 1e-8, MAX_DAMPING = 1e8, RELIEF = 2
# Its rise after a step that went nowhere, which turns the next one towards the gradient.
cdef double FAILED = 100
# A loss is flat where its curvature is under this share of its squared slope.
cdef double FLAT = 0.1
# Just enough to factorise a singular matrix, and the accuracy of a step that is meant to be exact.
cdef double EXACT_DAMPING = 1e-15, EXACT_RTOL = 1e-10
# Entries beyond this share of their threshold may well enter, much as by the strong rule.
cdef double STRONG = 0.95
# Nanoseconds of a gradient below which screening cannot pay.
cdef double SCREENING_COST = 4e3
# An active set is solved down to this share of the worst violation outside it.
cdef double LEFT_OUT_SHARE = 0.2
# An old factor is dropped once its step leaves this share of the violation.
cdef double SLOW = 0.5
# After a step that gains this share of the loss, a multiple of the iterate is tried if it promises
# this share of that gain, but no larger multiple than this.
cdef double LARGE_GAIN = 0.02, WORTHWHILE = 0.05, MAX_STRETCH = 2
# The loss flattens along that ray too, so the step is lengthened by this factor.
cdef double OVERSHOOT = 1.3
# Iterations end once this share of the capacity is non-zero.
cdef double NEARLY_FULL = 0.8


@cython.final
cdef class PrimalNewton:
    """Minimises batch loss(u) + <correction, u> + penalty(u) + |u - anchor|^2 / (2 step).

    It keeps its iterate, predictions and factor from one subproblem on the batch to the next.
    Iterations look only at the active entries: those that are not zero, or may soon not be.
    """

    def __init__(self, Design design, y, weights, Experience experience):
        self.design, self.watch, self.y, self.experience = design, design.watch, y, experience
        self.curvature = Curvature(weights, design.n_outputs)
        self.system = System(design, self.curvature, True)
        self.linear = LinearSolver(self.system, experience)
        self.active = Indices(self.system.size)
        rows = np.empty((4, design.n_outputs, design.n_rows))
        vectors = np.zeros((8, self.system.size))
        self.predictions, self.moves, self.trial_predictions, self.slope = rows
        self.coef, self.anchor, self.correction, self.gradient = vectors[:4]
        self.steepest, self.priorities, self.direction, self.trial = vectors[4:]
        if experience.damping == 0:
            experience.damping, experience.room = FIRST_DAMPING, LEAST_ROOM

    def start(self, RowLoss loss, Penalty penalty, coef, correction=None, full_gradient=None):
        """Go to `coef`, with the correction given or the one that yields `full_gradient`."""
        if penalty is not self.penalty:
            penalty.bind(self.design.n_columns, self.design.n_outputs)
        self.loss, self.stiffness = loss, 0
        self.penalty = self.system.penalty = penalty
        _assign(self.coef, coef)
        self.correction[:] = 0
        if correction is not None:
            _assign(self.correction, correction)
        with nogil:
            self.design.matvec(self.coef, self.design.everything, self.predictions)
            self.respond()
            self.differentiate(self.design.everything)
        if full_gradient is not None:
            _assign(self.correction, full_gradient.ravel() - self.gradient)
            _assign(self.gradient, full_gradient)

    @property
    def coefficients(self):
        """A copy of the iterate."""
        return np.array(self.coef).reshape(-1, self.design.n_outputs)

    @property
    def current_correction(self):
        return np.array(self.correction)

    @property
    def evaluation(self):
        """The loss's sums at the iterate, and the gradient, as far as it was brought up to date."""
        gradient = np.asarray(self.gradient).reshape(-1, self.design.n_outputs)
        return np.array(totals_of(self.sums)), gradient

    @property
    def mean_curvature(self):
        return self.curvature.average()

    @property
    def damped_step(self):
        """The step size that the damping amounts to."""
        return 1 / self.damping

    def solve(self, double step, double goal, double least_gain=0, double capacity=INFINITY):
        """Take the implicit step from where `start` went, and return the decrease.

        It iterates at least once, and until no entry of the shortest subgradient exceeds `goal`,
        an iteration adds less than a share `least_gain` to the decrease, or nearly `capacity`
        entries are non-zero.
        """
        cdef double first
        with nogil:
            self.anchor[:] = self.coef
            self.stiffness, self.n_iterations = 1 / step, 0
            self.screen()
            first = self.value
            while self.descend(goal, least_gain, capacity, MAX_ITERATIONS):
                if self.active.size == self.system.size:
                    break
                self.differentiate(self.design.everything)
                self.screen()
                if not self.violation > goal:
                    break
        return first - self.value

    def exact_step(self, steepest, bint is_bounded=True):
        """Return the undamped Newton step against a given subgradient, in double precision."""
        self.active.size = 0
        for e in range(self.system.size):
            push(self.active, e)
        _assign(self.steepest, steepest)
        self.direction[:] = 0
        self.system.is_bounded = is_bounded
        cdef double curvature = self.curvature.average()
        with nogil:
            self.free_entries(self.system.size, EXACT_DAMPING * curvature, curvature)
            if is_bounded and self.system.entries.size <= self.experience.max_order:
                self.linear.solve_directly(self.trial, False, self.direction)
            else:
                self.linear.solve(self.trial, EXACT_RTOL, self.direction)
            if is_bounded:
                self.system.project(self.direction)
        self.system.is_bounded = True
        return np.array(self.direction).reshape(-1, self.design.n_outputs)

    cdef int respond(self) except -1 nogil:
        """Evaluate the loss at the predictions."""
        self.sums = self.loss.respond(self.predictions, self.y, self.slope, self.curvature)
        return 0

    cdef void measure(self) noexcept nogil:
        """Set the value, its rounding error and the count of non-zeros, from active entries."""
        cdef Py_ssize_t i, e
        cdef double moved, bulk = 0, rest = 0
        self.n_nonzero = 0
        for i in range(self.active.size):
            e = at(self.active, i)
            moved = self.coef[e] - self.anchor[e]
            rest += moved * (self.correction[e] + self.stiffness * moved / 2)
            bulk += fabs(self.coef[e])
            self.n_nonzero += self.coef[e] != 0
        self.value = self.sums.value + value_of(self.penalty, self.coef, self.active)
        self.noise = rounding_error(self.value, self.sums.squared_slope, bulk)
        self.value += rest

    cdef int differentiate(self, Indices entries) except -1 nogil:
        """Set the gradient of all but the penalty."""
        cdef Py_ssize_t i, e
        self.design.rmatvec(self.slope, entries, self.gradient)
        for i in range(entries.size):
            e = at(entries, i)
            self.gradient[e] += (
                self.correction[e] + self.stiffness * (self.coef[e] - self.anchor[e])
            )
        return 0

    cdef double worst_violation(self, Indices entries) noexcept nogil:
        cdef Py_ssize_t i
        cdef double worst = 0
        self.penalty.steepest(self.coef, self.gradient, entries, self.steepest)
        for i in range(entries.size):
            worst = max(worst, fabs(self.steepest[at(entries, i)]))
        return worst

    cdef void screen(self) noexcept nogil:
        """Choose the active entries, from the gradient of all."""
        cdef Py_ssize_t e, size = self.system.size, n_nonzero = 0
        cdef double cutoff = -1, factor = self.penalty.linear_factor
        cdef double whole = self.design.cost(self.design.everything)
        if whole > SCREENING_COST:
            self.penalty.linear_factor = STRONG * factor
            self.penalty.steepest(self.coef, self.gradient, self.design.everything, self.steepest)
            self.penalty.priorities(
                self.coef, self.steepest, self.design.everything, self.priorities
            )
            self.penalty.linear_factor = factor
            for e in range(size):
                # What moved from the anchor still counts in the value.
                if self.anchor[e] != 0:
                    self.priorities[e] = INFINITY
                n_nonzero += self.priorities[e] == INFINITY
            self.penalty.close(self.design.everything, self.priorities)
            cutoff = self.cutoff(self.design.everything, max(2 * n_nonzero, LEAST_CANDIDATES))
        self.active.size, self.left_out = 0, 0
        for e in range(size):
            if cutoff < 0 or self.priorities[e] >= cutoff:
                push(self.active, e)
            else:
                self.left_out = max(self.left_out, self.priorities[e])
        if self.active.size < size and 2 * self.design.cost(self.active) > whole:
            self.active.size, self.left_out = 0, 0
            for e in range(size):
                push(self.active, e)
        self.violation = self.worst_violation(self.active)
        self.measure()

    cdef double cutoff(self, Indices entries, Py_ssize_t room) noexcept nogil:
        """Return the least priority, above zero, that admits about `room` finite ones."""
        cdef Py_ssize_t i, count = 0
        cdef double priority
        for i in range(entries.size):
            priority = self.priorities[at(entries, i)]
            if 0 < priority < INFINITY:
                self.trial[count] = priority
                count += 1
        return nth_largest(self.trial, count, room - 1) if count > room else DBL_MIN

    cdef bint descend(
        self, double goal, double least_gain, double capacity, Py_ssize_t limit
    ) except -1 nogil:
        """Iterate on the active entries; return whether it was the goal that ended that."""
        cdef double before, previous, first = self.value
        cdef double enough = max(
            goal, min(LEFT_OUT_SHARE * self.left_out, ROUGHEST * self.violation)
        )
        while self.n_iterations < limit and not self.watch.expired:
            before, previous = self.value, self.violation
            self.experience.allows_single &= self.n_iterations < HARD
            self.iterate(enough, capacity)
            if before - self.value > LARGE_GAIN * self.sums.value:
                self.stretch(before - self.value)
            self.n_iterations, self.last_gain = self.n_iterations + 1, before - self.value
            if (
                0 < self.last_gain < least_gain * (first - self.value)
                or self.n_nonzero > NEARLY_FULL * capacity
            ):
                break
            self.differentiate(self.active)
            self.violation = self.worst_violation(self.active)
            if not self.violation > enough:
                return True
            if self.violation > SLOW * previous:
                if self.linear.is_chord:
                    self.linear.trusts_factor = False
                # Once rounding hides the decrease, only a falling violation shows progress.
                elif self.last_gain <= self.noise:
                    break
        return False

    cdef Py_ssize_t free_entries(
        self, Py_ssize_t room, double damping, double curvature
    ) noexcept nogil:
        """Set up the system, with `trial` on its right; return how many entries were free."""
        cdef Py_ssize_t i, e, n_settled = 0
        self.penalty.priorities(self.coef, self.steepest, self.active, self.priorities)
        cdef double cutoff = self.cutoff(self.active, room)
        self.system.entries.size = 0
        for i in range(self.active.size):
            e = at(self.active, i)
            if self.priorities[e] >= cutoff:
                push(self.system.entries, e)
                self.trial[e] = -self.steepest[e]
                n_settled += self.priorities[e] == INFINITY
        self.penalty.linearize(self.coef, self.steepest, self.system.entries, damping, curvature)
        return n_settled

    cdef int iterate(self, double goal, double capacity) except -1 nogil:
        cdef Py_ssize_t i, e, n_stayed = 0
        cdef Py_ssize_t room = <Py_ssize_t>min(
            <double>self.experience.room, max(capacity - self.n_nonzero, <double>LEAST_ROOM)
        )
        cdef double curvature = self.curvature.average()
        # Near an optimum the squared slope is about the curvature; far out, only it remains.
        cdef double unit = self.violation * sqrt(max(curvature, FLAT * self.sums.squared_slope))
        self.damping = max(self.experience.damping * unit, EXACT_DAMPING * curvature)
        cdef Py_ssize_t n_settled = self.free_entries(
            room, self.stiffness + self.damping, curvature
        )
        if self.system.entries.size == 0 or not self.violation > 0:
            return 0
        self.linear.solve(
            self.trial, min(max(goal / self.violation / 2, FINEST), ROUGHEST), self.direction
        )
        self.system.project(self.direction)
        cdef double needed, descent = 0, size = 0
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            descent -= self.steepest[e] * self.direction[e]
            size += self.direction[e] ** 2
        cdef double length = self.search() if size > 0 else 0

        # Newcomers that leave again at once are wasted work, so their number follows their success.
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            n_stayed += self.priorities[e] < INFINITY and self.coef[e] != 0
        self.experience.room = max(2 * n_stayed, n_settled // SETTLED_PER_NEWCOMER, LEAST_ROOM)
        if length == 1:
            self.experience.damping = max(self.experience.damping / RELIEF, LEAST_DAMPING)
        elif self.linear.is_chord:
            self.linear.trusts_factor = False
        else:
            # The damping under which the step would have been about as short as it had to be.
            needed = descent / size / length / unit if length else FAILED * self.experience.damping
            self.experience.damping = min(
                max(RELIEF * self.experience.damping, needed / RELIEF), MAX_DAMPING
            )
        return 0

    cdef int stretch(self, double last_gain) except -1 nogil:
        """Take a Newton step on the length of the iterate, which needs no product.

        A logistic loss flattens as the margins grow, so Newton's steps fall short in that way.
        """
        cdef Py_ssize_t i, e
        cdef Parts parts = self.penalty.parts(self.coef, self.active)
        self.moves[:, :] = self.predictions
        self.curvature.multiply(self.moves)
        cdef double slope = dot(self.slope, self.predictions) + parts.linear + 2 * parts.quadratic
        cdef double bend = dot(self.moves, self.predictions) + 2 * parts.quadratic
        for i in range(self.active.size):
            e = at(self.active, i)
            slope += self.coef[e] * (
                self.correction[e] + self.stiffness * (self.coef[e] - self.anchor[e])
            )
            bend += self.stiffness * self.coef[e] * self.coef[e]
        if not (slope < 0 and slope * slope / bend / 2 > WORTHWHILE * last_gain):
            return 0
        cdef double before = self.value, factor = min(1 - OVERSHOOT * slope / bend, MAX_STRETCH)
        self.multiply(factor)
        if not self.value <= before:
            self.multiply(1 / factor)
        return 0

    cdef int multiply(self, double factor) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.active.size):
            self.coef[at(self.active, i)] *= factor
        combine(self.predictions, factor - 1, self.predictions, self.predictions)
        self.respond()
        self.measure()
        return 0

    cdef double search(self) except? -1 nogil:
        """Backtrack along the direction, move there, and return the length."""
        cdef Py_ssize_t i, e
        cdef double slope = 0, linear = 0, bend = 0, length = 1, change, predicted
        cdef double loss = self.sums.value
        cdef double penalty = value_of(self.penalty, self.coef, self.system.entries)
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            slope += self.gradient[e] * self.direction[e]
            linear += self.direction[e] * (
                self.correction[e] + self.stiffness * (self.coef[e] - self.anchor[e])
            )
            bend += self.stiffness * self.direction[e] * self.direction[e] / 2
        self.design.matvec(self.direction, self.system.entries, self.moves)
        while length > LEAST_LENGTH and not self.watch.expired:
            for i in range(self.system.entries.size):
                e = at(self.system.entries, i)
                self.trial[e] = self.coef[e] + length * self.direction[e]
            change = value_of(self.penalty, self.trial, self.system.entries) - penalty
            predicted = length * slope + change
            if predicted <= self.noise:
                combine(self.predictions, length, self.moves, self.trial_predictions)
                self.sums = self.loss.respond(
                    self.trial_predictions, self.y, self.slope, self.curvature
                )
                change += self.sums.value - loss + length * (linear + length * bend)
                if change <= ARMIJO * predicted + self.noise:
                    for i in range(self.system.entries.size):
                        e = at(self.system.entries, i)
                        self.coef[e] = self.trial[e]
                    self.predictions, self.trial_predictions = (
                        self.trial_predictions, self.predictions
                    )
                    self.measure()
                    return length
                self.watch.spend(self.system.product_cost())
            length /= 2 if length > SHORT else STEEP_CUT
        self.respond()
        return 0


cdef int _assign(double[::1] vector, values) except -1:
    cdef const double[::1] given = values.ravel()
    vector[:] = given
    return 0
