"""Algorithm 2 of Milzarek, Schaipp and Ulbrich (2024): semismooth Newton on the subproblem's dual.

With A the batch, f* its losses' conjugates and z(xi) = x - alpha A' xi / b + v, it solves

    V(xi) = grad f*(xi) - A prox_{alpha phi}(z(xi)) = 0,

where V is the gradient of a strongly convex U. The comments name the algorithm's lines.

The iterate is the vector t of the batch's predictions rather than the dual variable
xi = f'(t) + gamma (t - t0). The conjugate is then explicit and has no boundary to respect, while
the Newton system and the Armijo function stay the paper's. Here V is `residual` and U is `value`.
"""

cdef Py_ssize_t MAX_DUAL_ITERATIONS = 500
# Its line search has `ARMIJO` for the paper's gamma^, and 1/2 for its rho.
cdef double LEAST_DUAL_LENGTH = 1e-15
# The linear solver's relative tolerance is |V|^FORCING_POWER, for superlinear convergence, within
# these bounds. They are tight because the prox multiplies the solver's error by the step size.
cdef double ROUGHEST_DUAL = 1e-5, FINEST_DUAL = 1e-12, FORCING_POWER = 0.9


cdef cloned _descend(
    const double[::1] anchor, const double[::1] drift, double step, double[::1] point,
    double[::1] copy,
) noexcept nogil:
    """Given the batch's gradient g in `point`, set it and `copy` to anchor - step (drift + g)."""
    cdef Py_ssize_t e
    for e in range(anchor.shape[0]):
        point[e] = copy[e] = anchor[e] - step * (drift[e] + point[e])


@cython.final
cdef class DualNewton:
    """Minimises batch loss(u) + <v, u> + penalty(u) + |u - anchor|^2 / (2 step).

    The correction v is `drift` less A' `baseline`. With a weakly convex loss it adds the paper's
    gamma |A (u - anchor)|^2 / 2.
    """

    cdef Design design
    cdef Loss loss
    cdef Penalty penalty
    cdef Direction way
    cdef Curvature curvature
    cdef TargetView targets
    cdef const double[::1] anchor, drift
    cdef const double[:, ::1] baseline
    cdef const double[:] steps
    cdef double[:, ::1] first, current, predictions, dual, residual, direction, excess
    cdef double[::1] point, coef, sizes
    cdef double step, gamma, value, noise
    cdef Py_ssize_t n_iterations
    cdef bint is_curved

    def __init__(
        self, Design design, targets, Loss loss, double gamma, Penalty penalty, anchor,
        drift, double step, tuning, baseline=None,
    ):
        self.design, self.loss, self.gamma, self.step = design, loss, gamma, step
        self.targets = TargetView(targets)
        self.penalty, self.is_curved = penalty, not penalty.is_polyhedral
        penalty.bind(design.n_columns, design.n_outputs)
        self.curvature = Curvature(targets.weights, design.n_outputs)
        self.way = direction_for(design, penalty, self.curvature, step, tuning)
        cdef double[:, :, ::1] v = np.zeros((8, design.n_outputs, design.n_rows))
        self.first, self.current, self.predictions, self.dual = v[0], v[1], v[2], v[3]
        self.residual, self.direction, self.excess, self.baseline = v[4], v[5], v[6], v[7]
        if baseline is not None:
            self.baseline = np.ascontiguousarray(baseline.T)
        self.anchor, self.drift = anchor.ravel(), drift.ravel()
        self.point, self.coef = np.empty(anchor.size), np.empty(anchor.size)
        self.steps = np.ndarray(anchor.size, float, np.float64(step), strides=(0,))
        self.sizes = np.empty(MAX_DUAL_ITERATIONS)
        design.matvec(self.anchor, design.everything, self.first)

    def solve(self, double tolerance, start=None):
        """Return the next coefficients, once the paper's residual V is within `tolerance`.

        `start` is the `iterate` of a solve on the same rows with other columns.
        """
        cdef double[:, ::1] given = self.first if start is None else start
        with nogil:
            self.current[:, :] = given
            if not self.run(tolerance):
                # Newton's estimate is free of the rounding in t, which the prox magnifies.
                self.way.polish(self.coef)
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
        cdef double size, rtol, before, previous = INFINITY
        cdef bint is_flat = False
        # Choose an initial point.
        self.move(0)
        for self.n_iterations in range(1, MAX_DUAL_ITERATIONS + 1):
            self.design.matvec(self.coef, self.design.everything, self.residual)
            combine(self.predictions, -1, self.residual, self.residual)
            size = self.sizes[self.n_iterations - 1] = sqrt(dot(self.residual, self.residual))
            # While |grad U| > epsilon.
            if size <= tolerance or not isfinite(size) or self.design.watch.expired:
                return True
            # Newton direction. W is definite as it is, so it takes no eta I.
            rtol = min(ROUGHEST_DUAL, max(pow(size, FORCING_POWER), FINEST_DUAL))
            self.way.find(self.coef, self.residual, rtol, self.direction)
            if (is_flat and size >= previous) or self.n_iterations == MAX_DUAL_ITERATIONS:
                break
            before, previous = self.value, size
            # Armijo line search, and Update.
            self.search()
            is_flat = before - self.value <= self.noise and (
                size <= sqrt(DBL_EPSILON) * (1 + sqrt(dot(self.predictions, self.predictions)))
            )
        return False

    cdef int move(self, double length) except -1 nogil:
        """Go along the direction, and set the prox that follows and the paper's U."""
        cdef Py_ssize_t i
        cdef double moved, weight, convexity = 0
        if length == 0:
            self.predictions[:, :] = self.current
        else:
            combine(self.current, length, self.direction, self.predictions)
        cdef Sums sums = self.loss.respond(
            self.predictions, self.targets, 0, self.dual.shape[1], self.dual, self.curvature
        )
        if self.gamma:
            for i in range(self.design.n_rows):
                moved = self.predictions[0, i] - self.first[0, i]
                weight = self.gamma * self.curvature.weights[i]
                self.dual[0, i] += weight * moved
                self.curvature.diagonals[0, i] += weight
                convexity += weight * moved * moved / 2
        combine(self.dual, -1, self.baseline, self.excess)
        self.design.rmatvec(self.excess, self.design.everything, self.point)
        _descend(self.anchor, self.drift, self.step, self.point, self.coef)
        self.penalty.proximal_point(self.coef, self.steps)
        # The norms drop out of the envelope, since each equals its subgradient times its argument.
        cdef double envelope = dot(self.coef, self.coef) / (2 * self.step)
        if self.is_curved:
            envelope += self.penalty.parts(self.coef, self.design.everything).quadratic
        cdef double alignment = dot(self.dual, self.predictions), costs = sums.value + convexity
        cdef double magnitude = fabs(alignment) + dot(self.point, self.coef) / self.step + costs
        self.value, self.noise = alignment + envelope - costs, 16 * DBL_EPSILON * magnitude
        return 0

    cdef int search(self) except -1 nogil:
        cdef double length = 1, value = self.value, noise = self.noise
        self.curvature.multiply(self.residual)
        cdef double slope = dot(self.residual, self.direction)
        self.current[:, :] = self.predictions
        while length > LEAST_DUAL_LENGTH:
            self.move(length)
            if self.value <= value + ARMIJO * length * slope + noise:
                return 0
            length /= 2
        return self.move(0)
