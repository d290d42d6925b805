"""Block steps on nested categories, where a parent's dummy is the sum of its children's.

Raising a parent by t and lowering its children alike changes no prediction. Under an l1 norm the
best such t is a weighted median, many kinks away along a line without curvature. Conjugate
gradients cannot find it, and the duality gap, being of first order, stays open until they have.

The children share no row, so with the other columns fixed the quadratic model has a closed form in
them. A parent and its children then take an exact step together, by bisection on t.
"""

# Finding the nests takes three products per run, so there may be no more runs than this.
cdef Py_ssize_t MOST_RUNS = 50
# A parent's children hold at least this share of its rows; a dropped level may hold the rest.
cdef double LEAST_COVERED = 0.5
cdef int BISECTIONS = 50


cdef object _column_sums(Design design, values):
    sums = np.empty(design.n_columns)
    design.rmatvec(np.array(values, ndmin=2), design.everything, sums)
    return sums


cdef list find_nests(Design design):
    """Return a `Nest` for each run of dummies that lies within another."""
    runs, nests, squares = design.runs(), [], np.empty(design.n_columns)
    firsts, sizes = np.unique(runs, return_counts=True)
    if design.n_outputs > 1 or len(firsts) > MOST_RUNS:
        return nests
    labels = np.ones((1, design.n_rows))
    sums = _column_sums(design, labels)
    design.square_sums(labels, design.everything, squares)
    # A dummy's entries all have one height.
    heights, counts = squares / sums, sums * sums / squares
    for first, size in zip(firsts[sizes > 1], sizes[sizes > 1]):
        # Label each row by its level in this run; a child's rows all get the same label.
        numbers = np.where((runs == first) & (counts > 0), (1 + np.arange(len(runs))) / heights, 0)
        design.matvec(numbers, design.everything, labels)
        mean = _column_sums(design, labels) / sums
        is_child = (abs(_column_sums(design, labels**2) / sums - mean**2) < 1e-3) & (mean > 0.5)
        for finer in firsts[sizes > size]:
            children = np.flatnonzero(is_child & (runs == finer) & (counts > 0))
            parents = np.rint(mean[children]).astype(np.intp).clip(1, len(runs)) - 1
            covered = np.bincount(parents, counts[children], len(runs))
            is_kept = (covered >= LEAST_COVERED * counts)[parents] & (runs[parents] == first)
            if is_kept.any():
                nests.append(Nest(children[is_kept], parents[is_kept], heights))
    return nests


@cython.final
cdef class Nest:
    """Parents and their children; on a child's rows, its parent is `ratios` times the child."""

    cdef Py_ssize_t[::1] parents, starts, children
    cdef double[::1] ratios, heights

    def __init__(self, children, parents, heights):
        order = parents.argsort()
        self.children, self.heights = children[order], heights
        self.ratios = (heights[parents] / heights[children])[order]
        # One more parent marks the end of the last one's children.
        self.parents, self.starts = np.unique(np.append(parents[order], len(heights)), True)

    cdef void aim(self, Subproblem sub, const double[::1] diagonal, double[::1] out) noexcept nogil:
        """Write the step of each parent and its children; a `diagonal` of zero holds an entry."""
        cdef Py_ssize_t j, i, e
        cdef double now, pull, reach, low, high, l1, t
        cdef Terms terms
        for j in range(self.parents.shape[0] - 1):
            e = self.parents[j]
            if not diagonal[e]:
                continue
            terms, now = terms_of(<ElasticNet>sub.penalty, e), sub.coef[e]
            # The gradient at the kink tells on which side of it the parent ends.
            pull, out[e] = -self.slope(sub, diagonal, j, -now, out), -now
            if terms.lower <= pull <= terms.l1:
                continue
            reach = fabs(now) + sub.loss.unit / fabs(self.heights[e])
            for i in range(self.starts[j], self.starts[j + 1]):
                reach = max(reach, fabs(sub.coef[self.children[i]] / self.ratios[i]))
            low, high, l1 = (-now, reach, terms.l1) if pull > 0 else (-reach, -now, terms.lower)
            for _ in range(BISECTIONS):
                out[e] = t = (low + high) / 2
                pull = -self.slope(sub, diagonal, j, t, out) - l1 - terms.l2 * (now + t)
                low, high = (t, high) if pull > 0 else (low, t)

    cdef double slope(
        self, Subproblem sub, const double[::1] diagonal, Py_ssize_t j, double t, double[::1] out
    ) noexcept nogil:
        """Write the children's best steps beside their parent's step t, and return its gradient."""
        cdef Py_ssize_t i, e
        cdef double total = sub.gradient[self.parents[j]], rest = diagonal[self.parents[j]]
        cdef double h, ratio
        cdef Terms terms
        for i in range(self.starts[j], self.starts[j + 1]):
            e, ratio = self.children[i], self.ratios[i]
            if h := diagonal[e]:
                terms = terms_of(<ElasticNet>sub.penalty, e)
                out[e] = h * (sub.coef[e] - ratio * t) - sub.gradient[e]
                out[e] = beyond(out[e], terms.lower, terms.l1) / (h + terms.l2) - sub.coef[e]
                total, rest = total + ratio * h * (ratio * t + out[e]), rest - ratio * ratio * h
        return total + max(rest, 0.) * t
