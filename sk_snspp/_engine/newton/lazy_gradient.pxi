"""A gradient along a path, left out of date wherever its entries provably stay at zero.

An entry of the gradient is g = a's, for a column a and the weighted slopes s. If those become
c s + r, then by the Cauchy-Schwarz inequality, with W the rows' weights,

    |g_new - c g| <= |W^1/2 a| |W^-1/2 r|.

The factor c minimises the bound. The bounds add up, as `slack`, until the entry could reach its
threshold; only then is it computed.
"""

cdef double ROW_COST = costs.ROW_PASS
# An entry is computed once it could reach this share of its threshold, so that a certificate's
# small moves of the dual point find room.
cdef double THRESHOLD_FRACTION = 0.95
# The share of a sum of squares that covers its rounding.
cdef double DRIFT_ROUNDING = 1e-10
# A distance beyond all thresholds, which an empty column still makes zero.
cdef double UNKNOWN = 1e200


cdef cloned _drift(
    LazyGradient lazy, Py_ssize_t start, Py_ssize_t stop, double* out
) noexcept nogil:
    drift(
        &lazy.sub.slope[0, start], &lazy.slopes[start], &lazy.precisions[start], stop - start, out
    )


cdef cloned _age(
    double[::1] gradient, double[::1] slack, const double[::1] norms, double factor, double rest
) noexcept nogil:
    """Carry the entries over to the new slopes, but for those marked by a negative slack."""
    cdef Py_ssize_t e
    for e in range(gradient.shape[0]):
        gradient[e] *= 1 if slack[e] < 0 else factor
        slack[e] = 0 if slack[e] < 0 else fabs(factor) * slack[e] + rest * norms[e]


cdef cloned _bound(
    const double[::1] gradient, const double[::1] slack, double[::1] out
) noexcept nogil:
    cdef Py_ssize_t e
    for e in range(out.shape[0]):
        out[e] = (fabs(gradient[e]) + slack[e]) * (1 / THRESHOLD_FRACTION)


@cython.final
cdef class LazyGradient(Task):
    """Updates the gradient of a subproblem with one output and no proximal term, at first exact."""

    cdef Subproblem sub
    cdef double[::1] slack, norms, bounds, slopes, precisions
    cdef double[:, ::1] partial_sums
    cdef Indices due
    cdef bint has_slopes

    def __init__(self, Subproblem sub):
        size = sub.design.n_columns
        self.sub, self.due = sub, Indices(size)
        self.slack, self.norms, self.bounds = np.zeros((3, size))
        weights = np.array(sub.targets.weights)
        sub.design.square_sums(weights[None], sub.design.everything, self.norms)
        self.norms, self.precisions = np.sqrt(self.norms), 1 / weights
        self.slopes, self.has_slopes = np.array(sub.slope[0]), True
        self.partial_sums = np.empty((sub.design.team.size, 3))

    cdef int renew(self, bint knows_active) except -1 nogil:
        """Follow the slopes to where they are now; the active entries may be there already."""
        cdef Py_ssize_t i, part, n_parts
        cdef double moved, along, factor, rest, cost = ROW_COST * self.slopes.shape[0]
        if knows_active and self.sub.active.size == self.slack.shape[0]:
            self.slack[:], self.has_slopes = 0, False
            return 0
        n_parts = self.sub.design.team.count_parts(cost, 0)
        self.sub.design.team.execute(self, n_parts, cost)
        for part in range(1, n_parts):
            add_to(&self.partial_sums[0, 0], &self.partial_sums[part, 0], 3)
        moved, along = self.partial_sums[0, 0], self.partial_sums[0, 1]
        factor = along / self.partial_sums[0, 2]
        rest = sqrt((1 + DRIFT_ROUNDING) * moved - factor * along)
        if not (self.has_slopes and rest < INFINITY):
            factor, rest = 0, UNKNOWN
        if knows_active:
            for i in range(self.sub.active.size):
                self.slack[at(self.sub.active, i)] = -1
        _age(self.sub.gradient, self.slack, self.norms, 1 + factor, rest)
        self.has_slopes = True
        return self.catch_up()

    cdef void run(self, Py_ssize_t part, Py_ssize_t n_parts) noexcept nogil:
        cdef Py_ssize_t n_rows = self.slopes.shape[0]
        _drift(
            self, boundary(n_rows, part, n_parts), boundary(n_rows, part + 1, n_parts),
            &self.partial_sums[part, 0]
        )

    cdef int catch_up(self) except -1 nogil:
        """Compute the entries that are out of date and could matter at the present strength."""
        cdef Py_ssize_t i, e, n_listed
        _bound(self.sub.gradient, self.slack, self.bounds)
        self.sub.penalty.unsettled(self.sub.coef, self.bounds, self.due)
        n_listed, self.due.size = self.due.size, 0
        for i in range(n_listed):
            e = self.due.items[i]
            if self.slack[e] != 0:
                self.slack[e] = 0
                push(self.due, e)
        return self.sub.differentiate(self.due) if self.due.size else 0
