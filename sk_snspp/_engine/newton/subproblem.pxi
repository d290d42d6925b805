"""An implicit step's objective, evaluated at an iterate u:

    batch loss(u) + <correction, u> + penalty(u)
    + (u - anchor)' (stiffness I + Q) (u - anchor) / 2.

In the paper, the anchor is x^k, the correction v^k and the stiffness 1 / alpha. A stream adds
a `Metric` Q.
"""


cdef class Subproblem(Task):
    """The objective and its gradient at u = `coef`.

    Attributes
    ----------
    active
        The entries that iterations look at: those that are not zero, or may soon not be.
    steepest, violation
        The shortest subgradient, and its largest active entry.
    """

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

    def __init__(self, Design design, targets):
        self.design, self.watch, self.targets = design, design.watch, TargetView(targets)
        self.curvature = Curvature(targets.weights, design.n_outputs)
        self.active = Indices(design.everything.size)
        # Here and elsewhere, slicing one typed block is far quicker than viewing several arrays.
        cdef double[:, :, ::1] rows = np.empty((4, design.n_outputs, design.n_rows))
        self.predictions, self.slope, self.trial, self.moves = rows[0], rows[1], rows[2], rows[3]
        self.partial_sums = np.empty((design.team.size, 4))
        cdef double[:, ::1] v = np.zeros((6, design.everything.size))
        self.coef, self.anchor, self.correction = v[0], v[1], v[2]
        self.gradient, self.steepest, self.drag = v[3], v[4], v[5]

    def start(
        self, Loss loss, Penalty penalty, coef, correction=None, full_gradient=None,
        bint is_exact=False,
    ):
        """Go to `coef`, with the correction given or the one that yields `full_gradient`.

        If `is_exact`, the batch has all rows and so `full_gradient` is its own: the correction is
        zero, and no pass is spent on finding it.
        """
        if penalty is not self.penalty:
            penalty.bind(self.design.n_columns, self.design.n_outputs)
        self.loss, self.penalty, self.stiffness, self.curvature.caution = loss, penalty, 0, 0
        assign(self.coef, coef)
        self.correction[:] = 0
        self.drag[:] = 0
        self.is_corrected = correction is not None or full_gradient is not None
        if correction is not None:
            assign(self.correction, correction)
        with nogil:
            self.design.matvec(self.coef, self.design.everything, self.predictions)
            self.respond()
            if not is_exact:
                self.differentiate(self.design.everything)
        if full_gradient is not None:
            if not is_exact:
                assign(self.correction, full_gradient.ravel() - self.gradient)
            assign(self.gradient, full_gradient)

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
    def by_row(self):
        """A copy of the predictions, with a column per output, and their `Curvature`."""
        return np.asarray(self.predictions).T.copy(), self.curvature

    @property
    def mean_curvature(self):
        return self.curvature.average()

    cdef int respond(self, double length=0) except -1 nogil:
        """Evaluate the loss at predictions + length moves, kept in `trial` if length is not 0."""
        cdef double cost = LOSS_COST * self.design.n_outputs * self.design.n_rows
        cdef Py_ssize_t part, n_parts = self.design.team.count_parts(cost, 0)
        self.length = length
        self.design.team.execute(self, n_parts, cost)
        self.sums = (<Sums*>&self.partial_sums[0, 0])[0]
        for part in range(1, n_parts):
            add_sums(&self.sums, <Sums*>&self.partial_sums[part, 0])
        return 0

    cdef void run(self, Py_ssize_t part, Py_ssize_t n_parts) noexcept nogil:
        cdef Py_ssize_t start = boundary(self.design.n_rows, part, n_parts)
        cdef Py_ssize_t stop = boundary(self.design.n_rows, part + 1, n_parts)
        cdef Sums* sums = <Sums*>&self.partial_sums[part, 0]
        if self.length:
            combine(self.predictions, self.length, self.moves, self.trial, start, stop)
            sums[0] = self.loss.respond(
                self.trial, self.targets, start, stop, self.slope, self.curvature
            )
        else:
            sums[0] = self.loss.respond(
                self.predictions, self.targets, start, stop, self.slope, self.curvature
            )

    cdef void measure(self) noexcept nogil:
        """Set the value, its rounding error and the count of non-zeros, from active entries."""
        cdef Py_ssize_t i, e
        cdef double moved, bulk = 0, rest = 0
        self.n_nonzero = 0
        for i in range(self.active.size):
            e = at(self.active, i)
            moved = self.coef[e] - self.anchor[e]
            rest += moved * (self.correction[e] + (self.stiffness * moved + self.drag[e]) / 2)
            bulk += fabs(self.coef[e])
            self.n_nonzero += self.coef[e] != 0
        self.penalty_value = value_of(self.penalty, self.coef, self.active)
        self.value = self.sums.value + self.penalty_value
        self.noise = rounding_error(self.value, self.sums.squared_slope, bulk)
        self.value += rest

    cdef int differentiate(self, Indices entries) except -1 nogil:
        """Set the gradient of all but the penalty."""
        cdef Py_ssize_t i, e
        self.design.rmatvec(self.slope, entries, self.gradient)
        if self.stiffness or self.is_corrected or self.metric is not None:
            for i in range(entries.size):
                e = at(entries, i)
                self.gradient[e] += pull(self, e)
        return 0

    cdef void find_violation(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double worst = 0
        self.penalty.steepest(self.coef, self.gradient, self.active, self.steepest)
        for i in range(self.active.size):
            worst = max(worst, fabs(self.steepest[at(self.active, i)]))
        self.violation = worst


cdef inline double pull(Subproblem sub, Py_ssize_t entry) noexcept nogil:
    """Return the gradient of the correction and the proximal term."""
    cdef double moved = sub.coef[entry] - sub.anchor[entry]
    return sub.correction[entry] + sub.stiffness * moved + sub.drag[entry]


cdef inline int assign(double[::1] vector, values) except -1:
    cdef const double[::1] given = values.ravel()
    vector[:] = given
    return 0
