"""Semismooth Newton on the subproblem's own optimality condition, 0 in grad q(w) + dR(w).

Here q is the smooth part of the `Subproblem`, and R the penalty. An iteration fixes the signs of
the entries that are not zero or violate that condition, and on that face solves

    (hess q + hess R + damping I) d = -g,

with g the shortest subgradient; compare Byrd, Chin, Nocedal and Oztoprak (2016).

The dual method feeds every error through a prox that magnifies it by the step size, so at large
steps it needs exact linear algebra and many iterations. Here each iterate lowers the subproblem's
objective. That tolerates rough solves, old factors, single precision and any step size, and a loss
that is not convex needs no gamma.
"""

cdef Py_ssize_t MAX_ITERATIONS = 50
# A subproblem that takes this many iterations is too ill-conditioned for single precision.
cdef Py_ssize_t HARD = 25
# The bounds on an iterative solve's relative residual; the system itself changes by about these.
cdef double ROUGHEST = 0.2, FINEST = 0.05
# The relative residual of `exact_step`.
cdef double EXACT_RTOL = 1e-10
# An active set is solved down to this share of the worst violation outside it.
cdef double LEFT_OUT_SHARE = 0.2
# An old factor is dropped once its step leaves this share of the violation.
cdef double SLOW = 0.5
# Iterations end once this share of the capacity is non-zero.
cdef double NEARLY_FULL = 0.8


@cython.final
cdef class PrimalNewton(Subproblem):
    """Minimises subproblems on one batch, and keeps its iterate and factor from one to the next."""

    cdef Tuning tuning
    cdef System system
    cdef LinearSolver linear
    cdef ActiveSet active_set
    cdef Damping damping
    cdef LineSearch line_search
    cdef double[::1] rhs, direction
    cdef double last_gain, gap
    # The nested categories, once they were looked for, and the Hessian's diagonal.
    cdef list nests
    cdef double[::1] diagonal
    cdef bint has_nests
    cdef readonly Py_ssize_t n_iterations

    def __init__(self, design, targets, Tuning tuning):
        super().__init__(design, targets)
        self.tuning, self.system = tuning, System(design, self.curvature, True)
        self.linear = LinearSolver(self.system, tuning)
        self.active_set = ActiveSet(self.system.size, tuning)
        self.damping, self.line_search = Damping(design, tuning), LineSearch(self)
        cdef double[:, ::1] v = np.zeros((2, self.system.size))
        self.rhs, self.direction = v[0], v[1]

    def start(self, loss, penalty, coef, correction=None, full_gradient=None, is_exact=False):
        self.system.penalty = penalty
        Subproblem.start(self, loss, penalty, coef, correction, full_gradient, is_exact)

    def use_metric(self, metric):
        """Add a metric to the proximal term, from the next `start` on."""
        self.metric = self.system.metric = metric

    def batch_hessian(self):
        """Return the batch loss's Hessian at the iterate; only its upper triangle is set."""
        cdef double[:, ::1] out = np.empty((self.system.size, self.system.size))
        with nogil:
            self.system.batch_matrix(self.curvature, self.design.everything, False, out)
        return np.asarray(out)

    @property
    def is_unfinished(self):
        """Whether the last `solve` ran out of iterations."""
        return self.n_iterations >= MAX_ITERATIONS

    @property
    def damped_step(self):
        """The step size that the damping amounts to."""
        return 1 / self.damping.value

    def solve(self, double step, accuracy):
        """Take the implicit step from where `start` went, to an `Accuracy`; return the decrease."""
        cdef double goal, least_gain, capacity, first
        goal, least_gain, capacity, self.gap = accuracy
        with nogil:
            self.anchor[:] = self.coef
            self.stiffness, self.n_iterations = 1 / step, 0
            self.active_set.screen(self)
            first = self.value
            while self.descend(goal, least_gain, capacity, MAX_ITERATIONS):
                if self.active.size == self.system.size:
                    break
                self.differentiate(self.design.everything)
                self.active_set.screen(self)
                if not self.violation > goal:
                    break
        return first - self.value

    def exact_step(self, steepest, bint is_bounded=True, double rtol=EXACT_RTOL):
        """Return the undamped Newton step against a given subgradient, in double precision."""
        self.active.size = 0
        for e in range(self.system.size):
            push(self.active, e)
        assign(self.steepest, steepest)
        self.direction[:] = 0
        self.system.is_bounded = is_bounded
        cdef double curvature = self.curvature.average()
        with nogil:
            self.linearize(self.system.size, least_damping(curvature), curvature)
            self.linear.factor.may_thin = False
            self.linear.factor.plan()
            if is_bounded and self.system.entries.size <= self.tuning.max_order:
                self.linear.solve_directly(self.rhs, False, self.direction)
            else:
                self.linear.solve(self.rhs, rtol, self.direction)
            if is_bounded:
                self.system.project(self.direction)
        self.system.is_bounded = True
        return np.array(self.direction).reshape(-1, self.design.n_outputs)

    cdef bint descend(
        self, double goal, double least_gain, double capacity, Py_ssize_t limit
    ) except -1 nogil:
        """Iterate on the active entries; return whether it was the goal that ended that."""
        cdef double before, previous, first = self.value
        cdef double enough = max(
            goal, min(LEFT_OUT_SHARE * self.active_set.left_out, ROUGHEST * self.violation)
        )
        while self.n_iterations < limit and not self.watch.expired:
            before, previous = self.value, self.violation
            self.tuning.allows_single &= self.n_iterations < HARD
            self.iterate(enough, capacity)
            stretch(self, before - self.value)
            if self.has_nests or (self.nests is None and self.linear.is_struggling):
                with gil:
                    self.step_in_nests()
            self.n_iterations, self.last_gain = self.n_iterations + 1, before - self.value
            if (
                0 < self.last_gain < least_gain * (first - self.value)
                or self.n_nonzero > NEARLY_FULL * capacity
            ):
                break
            self.differentiate(self.active)
            self.find_violation()
            if not self.violation > enough or self.is_within_gap():
                return True
            if self.violation > SLOW * previous:
                # Once rounding hides the decrease, only a falling violation shows progress.
                if not self.linear.blame_factor() and self.last_gain <= self.noise:
                    break
        return False

    cdef int step_in_nests(self) except -1:
        """Take a block step in each nest."""
        cdef Nest nest
        cdef Py_ssize_t i, e
        if self.nests is None:
            is_lasso = self.penalty.is_separable and self.penalty.piece_ends and self.metric is None
            self.nests = find_nests(self.design) if is_lasso else []
            self.has_nests, self.diagonal = self.nests, np.empty(self.system.size)
        for nest in self.nests:
            self.diagonal[:] = 0
            self.direction[:] = 0
            self.differentiate(self.active)
            self.design.square_sums(self.curvature.diagonals, self.active, self.diagonal)
            for i in range(self.active.size):
                e = at(self.active, i)
                self.diagonal[e] += self.stiffness
            nest.aim(self, self.diagonal, self.direction)
            self.line_search.move(self, self.direction, self.active, self.system.product_cost())
        return 0

    cdef bint is_within_gap(self) noexcept nogil:
        """Whether ridge_gap / objective + |intercept's gradient| unit / size is below `gap`.

        That estimates the certificate, which the driver still computes.
        """
        cdef Py_ssize_t k, size = self.system.size
        cdef double rest = self.gap
        if self.active.size < size:
            return False
        for k in range(self.design.n_outputs * self.design.has_intercept):
            rest -= fabs(self.steepest[size - 1 - k]) * self.loss.unit / self.loss.size
        return rest > 0 and self.penalty.ridge_gap(self.steepest, self.active) < rest * self.value

    cdef double iterate(self, double goal, double capacity) except? -1 nogil:
        """Solve the damped Newton system on the free entries, and return the step's length."""
        cdef Py_ssize_t i, e, room = self.active_set.room(capacity - self.n_nonzero)
        cdef double curvature = self.curvature.average(), descent = 0, size = 0, length = 0
        self.damping.renew(self, curvature)
        self.linearize(room, self.stiffness + self.damping.value, curvature)
        if self.system.entries.size == 0 or not self.violation > 0:
            return 0
        self.damping.add_guard(self, self.system)
        self.linear.factor.may_thin = not self.loss.is_quadratic
        self.linear.factor.is_far = self.distrust() == 1
        self.linear.solve(self.rhs, self.forcing_term(goal), self.direction)
        self.system.project(self.direction)
        self.linear.n_dropped = 0
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            self.linear.n_dropped += self.coef[e] != 0 and self.direction[e] == -self.coef[e]
            descent += self.rhs[e] * self.direction[e]
            size += self.direction[e] ** 2
        if size > 0:
            length = self.line_search.move(
                self, self.direction, self.system.entries, self.system.product_cost()
            )
        self.active_set.learn(self, self.system.entries)
        if length == 1 or not self.linear.blame_factor():
            self.damping.learn(length, descent / size)
        return length

    cdef double distrust(self) noexcept nogil:
        """Return how little the loss's quadratic model is to be trusted, from 0 to 1."""
        if self.loss.is_quadratic:
            return 0
        return 1 if self.n_nonzero <= self.design.n_outputs else self.curvature.caution

    cdef double forcing_term(self, double goal) noexcept nogil:
        """Return the relative residual of a solve: no finer than the goal, or the model, needs."""
        cdef double trusted = max(ROUGHEST * sqrt(self.distrust()), FINEST)
        return min(max(goal / self.violation / 2, trusted), ROUGHEST)

    cdef int linearize(self, Py_ssize_t room, double damping, double curvature) except -1 nogil:
        """Set up the system and its right-hand side, with `room` for zeros to enter."""
        cdef Py_ssize_t i, e
        self.active_set.free(self, room, self.system.entries)
        for i in range(self.system.entries.size):
            e = at(self.system.entries, i)
            self.rhs[e], self.system.guard[e] = -self.steepest[e], 0
        self.penalty.linearize(self.coef, self.steepest, self.system.entries, damping, curvature)
        return 0
