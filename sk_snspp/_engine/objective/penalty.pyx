"""What the engine asks of a penalty, and the elastic net.

In Python, coefficients have a row per feature and a column per output. Compiled code sees them
flat, as entries, and lists those to work on; a list holds all of a group's entries that matter.

The weighted elastic net (Zou and Hastie, 2005) and its prox are

    R(w) = sum_j l1_j |w_j| + l2_j w_j^2 / 2,
    prox_{a R}(z)_j = sign(z_j) max(|z_j| - a l1_j, 0) / (1 + a l2_j).

Under the constraint w_j >= 0, a negative z_j goes to zero. Without it, the convex conjugate is

    R*(v) = sum_j max(|v_j| - l1_j, 0)^2 / (2 l2_j).
"""

import numpy as np

from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.math cimport INFINITY, copysign, fabs

from ..kernels.common cimport Indices, at
from ..kernels.simd cimport cloned


cdef class Penalty:
    """A closed convex function: a sum of norms, a ridge, and perhaps a sign constraint.

    Attributes
    ----------
    linear_factor, quadratic_factor
        Multiply the norms and the ridge, so that a path can change them in place.
    is_separable
        Whether it is a sum over the entries.
    origin, diagonal
        Where it was last linearised, and the diagonal of its Hessian R there.
    piece_ends
        Whether the smooth piece there ends anywhere, in a kink.
    """

    cdef int bind(self, Py_ssize_t n_features, Py_ssize_t n_outputs) except -1:
        """Make room for `linearize` on coefficients of this shape."""
        self.n_outputs, self.diagonal = n_outputs, np.empty(n_features * n_outputs)
        return 0

    cdef Parts parts(self, const double[::1] coef, Indices entries) noexcept nogil:
        """Return the value."""

    cdef void proximal_point(self, double[::1] point, const double[:] steps) noexcept nogil:
        """Apply the prox in place, with a step size per entry."""

    cdef void prox_slopes(
        self, const double[::1] coef, double step, double[::1] out
    ) noexcept nogil:
        """Write the step size times the prox's derivatives, given its result; if separable."""

    cdef void steepest(
        self, const double[::1] coef, const double[::1] gradient, Indices entries, double[::1] out
    ) noexcept nogil:
        """Write the shortest element of `gradient` plus the subdifferential; `out` may be it."""

    cdef void priorities(
        self, const double[::1] coef, const double[::1] steepest, Indices entries, double[::1] out
    ) noexcept nogil:
        """Write infinity where the penalty is smooth, and else the size of the violation."""

    cdef void unsettled(
        self, const double[::1] coef, const double[::1] gradient, Indices out
    ) noexcept nogil:
        """List the entries that are non-zero or violate optimality; others may be listed too."""
        cdef Py_ssize_t e
        out.size = out.items.shape[0]
        for e in range(out.size):
            out.items[e] = e

    cdef void close(self, Indices entries, double[::1] priorities) noexcept nogil:
        """Raise the priorities so that any cut-off keeps each group whole."""

    cdef DualPoint dual_point(
        self, const double[::1] coef, const double[::1] gradient, Indices entries
    ) noexcept nogil:
        """Make `gradient` dual feasible; the conjugate may be overestimated, or infinite."""

    cdef double excess(
        self, const double[::1] steepest, Indices entries, double loss
    ) noexcept nogil:
        """Return about the largest share of the `loss` that the violations could still gain."""

    cdef double ridge_gap(self, const double[::1] steepest, Indices entries) noexcept nogil:
        """Return sum steepest^2 / (2 ridge), which bounds what the penalised entries can gain."""

    cdef void linearize(
        self, double[::1] coef, const double[::1] steepest, Indices entries, double damping,
        double curvature,
    ) noexcept nogil:
        """Fix the smooth piece that is met going downhill, and R: its Hessian plus `damping`.

        On these entries the prox has the Jacobian (I + step * Hessian)^-1. `curvature` is the
        loss's, for a piece whose Hessian depends on how far the step will go.
        """

    cdef void add_product(
        self, const double[::1] v, Indices entries, double[::1] out
    ) noexcept nogil:
        """Add R v to out."""

    cdef double coupling(self, Py_ssize_t entry, Py_ssize_t other) noexcept nogil:
        """Return an element of R off its diagonal."""
        return 0

    cdef void invert(
        self,
        Indices entries,
        double least,
        double[::1] diagonal,
        double[::1] direction,
        Py_ssize_t[::1] block,
    ) noexcept nogil:
        """Write about R^-1, as a diagonal plus q q' per block; eigenvalues are `least` or more.

        `direction` gets the entries of q. Where q is not 0, `block` gets the index of the entry's
        block, which is less than the number of entries.
        """

    cdef void kinks(
        self, const double[::1] x, const double[::1] heading, Indices entries, double[::1] out
    ) noexcept nogil:
        """Write the length at which `origin + x + length * heading` leaves the piece, per entry."""

    def split_value(self, coef):
        """Return the parts of the value that are linear and quadratic along a ray."""
        self.n_outputs = coef.shape[1]
        cdef Parts parts = self.parts(coef.ravel(), Indices(coef.size, True))
        return parts.linear, parts.quadratic

    def prox(self, point, double step):
        """Return the minimiser of the penalty plus `|coef - point|^2 / (2 step)`."""
        self.n_outputs, coef = point.shape[1], np.array(point, float, order="C")
        self.proximal_point(coef.ravel(), np.broadcast_to(step, coef.size))
        return coef

    def subgradient(self, coef, gradient):
        """Return the shortest element of `gradient` plus the subdifferential."""
        self.n_outputs, out = coef.shape[1], np.empty(coef.shape)
        self.steepest(coef.ravel(), gradient.ravel(), Indices(coef.size, True), out.ravel())
        return out

    def largest_gain(self, steepest, double loss):
        """Return about the largest share of the `loss` that the violations could still gain."""
        self.n_outputs = steepest.shape[1]
        return self.excess(steepest.ravel(), Indices(steepest.size, True), loss)


cdef cloned _uniform_prox(Terms terms, double step, double[::1] point) noexcept nogil:
    cdef Py_ssize_t e
    cdef double factor = 1 / (1 + step * terms.l2)
    for e in range(point.shape[0]):
        point[e] = factor * beyond(point[e], step * terms.lower, step * terms.l1)


cdef cloned _uniform_slopes(
    Terms terms, double step, const double[::1] coef, double[::1] out
) noexcept nogil:
    cdef Py_ssize_t e
    cdef double slope = step / (1 + step * terms.l2), at_zero = slope * (terms.lower == 0)
    for e in range(coef.shape[0]):
        out[e] = slope if coef[e] != 0 else at_zero


cdef class ElasticNet(Penalty):
    """sum_j l1_j |w_j| + l2_j w_j^2 / 2, subject to w_j >= 0 where `positive`.

    `rows` has the columns l1, l2 and positive. Its first row stands for `n_alike` features, or for
    all if it is the only one, and each later row for one.
    """

    def __init__(self, rows, Py_ssize_t n_alike=1):
        self.stored = self.rows = rows
        self.linear_factor = self.quadratic_factor = 1
        self.is_separable, self.n_alike = True, PY_SSIZE_T_MAX if len(rows) == 1 else n_alike

    @property
    def table(self):
        """A row per feature, or one for all."""
        if self.n_alike in (1, PY_SSIZE_T_MAX):
            return self.stored
        return self.stored.repeat([self.n_alike] + [1] * (len(self.stored) - 1), axis=0)

    @classmethod
    def of(cls, double alpha, double l1_ratio, weights, positive):
        """Return the penalty of an estimator's parameters; the last two may be per feature."""
        if weights is None and isinstance(positive, bool):
            return cls(np.array([[alpha * l1_ratio, alpha * (1 - l1_ratio), positive]]))
        weights = np.ones(1) if weights is None else weights
        table = np.empty((max(len(weights), np.size(positive)), 3))
        table[:, 0], table[:, 1] = alpha * l1_ratio * weights, alpha * (1 - l1_ratio) * weights
        table[:, 2] = positive
        return cls(table)

    cdef int bind(self, Py_ssize_t n_features, Py_ssize_t n_outputs) except -1:
        self.side = np.empty(n_features * n_outputs, np.int8)
        return Penalty.bind(self, n_features, n_outputs)

    cdef Parts parts(self, const double[::1] coef, Indices entries) noexcept nogil:
        cdef Parts parts = Parts(0, 0)
        cdef Py_ssize_t i, e
        cdef Terms terms
        for i in range(entries.size):
            e = at(entries, i)
            if coef[e] != 0:
                terms = terms_of(self, e)
                parts.linear += terms.l1 * fabs(coef[e])
                parts.quadratic += terms.l2 * coef[e] * coef[e] / 2
        return parts

    cdef Py_ssize_t n_uniform(self, Py_ssize_t n_entries) noexcept nogil:
        """Count the first entries that share their terms, on which a loop can be vectorised."""
        return n_entries if self.rows.shape[0] == 1 else self.n_alike * self.n_outputs

    cdef void proximal_point(self, double[::1] point, const double[:] steps) noexcept nogil:
        cdef Py_ssize_t e, n_uniform = 0 if steps.strides[0] else self.n_uniform(point.shape[0])
        cdef Terms terms
        if n_uniform:
            _uniform_prox(terms_of(self, 0), steps[0], point[:n_uniform])
        for e in range(n_uniform, point.shape[0]):
            terms = terms_of(self, e)
            point[e] = beyond(point[e], steps[e] * terms.lower, steps[e] * terms.l1)
            if terms.l2:
                point[e] /= 1 + steps[e] * terms.l2

    cdef void prox_slopes(
        self, const double[::1] coef, double step, double[::1] out
    ) noexcept nogil:
        cdef Py_ssize_t e, n_uniform = self.n_uniform(coef.shape[0])
        cdef Terms terms
        if n_uniform:
            _uniform_slopes(terms_of(self, 0), step, coef[:n_uniform], out)
        for e in range(n_uniform, coef.shape[0]):
            terms = terms_of(self, e)
            out[e] = step * ((coef[e] != 0) | (terms.lower == 0))
            if terms.l2:
                out[e] /= 1 + step * terms.l2

    cdef void steepest(
        self, const double[::1] coef, const double[::1] gradient, Indices entries, double[::1] out
    ) noexcept nogil:
        cdef Py_ssize_t i, e
        cdef Terms terms
        for i in range(entries.size):
            e = at(entries, i)
            terms = terms_of(self, e)
            if coef[e] == 0:
                out[e] = -beyond(-gradient[e], terms.lower, terms.l1)
            else:
                out[e] = gradient[e] + copysign(terms.l1, coef[e]) + terms.l2 * coef[e]

    cdef void priorities(
        self, const double[::1] coef, const double[::1] steepest, Indices entries, double[::1] out
    ) noexcept nogil:
        cdef Py_ssize_t i, e
        for i in range(entries.size):
            e = at(entries, i)
            out[e] = INFINITY if coef[e] != 0 or terms_of(self, e).lower == 0 else fabs(steepest[e])

    cdef void unsettled(
        self, const double[::1] coef, const double[::1] gradient, Indices out
    ) noexcept nogil:
        cdef Py_ssize_t e, n = 0, size = out.items.shape[0], step = self.rows.shape[1]
        if not (self.is_separable and self.n_alike == self.n_outputs == 1 and size):
            Penalty.unsettled(self, coef, gradient, out)
            return
        cdef Py_ssize_t* items = &out.items[0]
        cdef const double* l1 = &self.rows[0, 0]
        cdef double factor = self.linear_factor
        for e in range(size):
            if (coef[e] != 0) | (not fabs(gradient[e]) < factor * l1[e * step]):
                items[n] = e
                n += 1
        out.size = n

    cdef DualPoint dual_point(
        self, const double[::1] coef, const double[::1] gradient, Indices entries
    ) noexcept nogil:
        cdef DualPoint point = DualPoint(1, 0)
        cdef Py_ssize_t i, e
        cdef Terms terms
        cdef double rest
        for i in range(entries.size):
            e = at(entries, i)
            terms = terms_of(self, e)
            rest = fabs(beyond(-gradient[e], terms.lower, terms.l1))
            if rest != 0:
                point.shrink = min(point.shrink, terms.l1 / (terms.l1 + rest))
                point.conjugate += rest * rest / (2 * terms.l2)
        return point

    cdef double barrier(self, Py_ssize_t entry) noexcept nogil:
        """Return the strength of the norms that hold an entry at zero."""
        return terms_of(self, entry).l1

    cdef double excess(
        self, const double[::1] steepest, Indices entries, double loss
    ) noexcept nogil:
        cdef Py_ssize_t i, e
        cdef double worst = 0, resistance
        for i in range(entries.size):
            e = at(entries, i)
            if steepest[e] != 0:
                resistance = self.barrier(e) ** 2 + terms_of(self, e).l2 * loss
                worst = max(worst, steepest[e] * steepest[e] / resistance)
        return worst

    cdef double ridge_gap(self, const double[::1] steepest, Indices entries) noexcept nogil:
        cdef Py_ssize_t i, e
        cdef double total = 0
        for i in range(entries.size):
            e = at(entries, i)
            if terms_of(self, e).l2:
                total += steepest[e] * steepest[e] / (2 * terms_of(self, e).l2)
            elif self.barrier(e):
                return INFINITY
        return total

    cdef void linearize(
        self, double[::1] coef, const double[::1] steepest, Indices entries, double damping,
        double curvature,
    ) noexcept nogil:
        cdef Py_ssize_t i, e
        cdef Terms terms
        self.origin, self.piece_ends = coef, not self.is_separable
        for i in range(entries.size):
            e = at(entries, i)
            terms = terms_of(self, e)
            self.diagonal[e] = terms.l2 + damping
            if terms.lower == 0:
                self.side[e] = 0
            else:
                self.piece_ends = True
                self.side[e] = 1 if (coef[e] if coef[e] != 0 else -steepest[e]) > 0 else -1

    cdef void add_product(
        self, const double[::1] v, Indices entries, double[::1] out
    ) noexcept nogil:
        cdef Py_ssize_t i, e
        for i in range(entries.size):
            e = at(entries, i)
            out[e] += self.diagonal[e] * v[e]

    cdef void invert(
        self,
        Indices entries,
        double least,
        double[::1] diagonal,
        double[::1] direction,
        Py_ssize_t[::1] block,
    ) noexcept nogil:
        cdef Py_ssize_t i, e
        for i in range(entries.size):
            e = at(entries, i)
            diagonal[e], direction[e] = 1 / max(self.diagonal[e], least), 0

    cdef void kinks(
        self, const double[::1] x, const double[::1] heading, Indices entries, double[::1] out
    ) noexcept nogil:
        cdef Py_ssize_t i, e
        for i in range(entries.size):
            e = at(entries, i)
            out[e] = INFINITY
            if self.side[e] * heading[e] < 0:
                out[e] = max(-(self.origin[e] + x[e]) / heading[e], 0.)

    def dual_norm(self, gradient):
        """Return the dual norm of `gradient` per feature; zero is optimal up to `threshold`."""
        cdef const double[:, :] given = gradient
        out = np.empty(len(gradient))
        cdef double[::1] sizes = out
        cdef Py_ssize_t j, k
        cdef double size
        cdef bint positive
        with nogil:
            for j in range(given.shape[0]):
                size, positive = 0, self.rows[row_of(self, j), 2] != 0
                for k in range(given.shape[1]):
                    size = max(size, -given[j, k] if positive else fabs(given[j, k]))
                sizes[j] = size
        return out

    def least_emptying_multiple(self, gradient):
        """Return the least multiple under which `gradient` leaves penalised features at zero."""
        threshold = np.broadcast_to(self.threshold, len(gradient))
        ratios = self.dual_norm(gradient) / threshold
        return float(np.max(ratios, where=threshold > 0, initial=0))

    @property
    def threshold(self):
        """The strength of the sparse part, per feature or for all."""
        return self.table[:, 0]

    @property
    def ridge(self):
        """The strength of the ridge, per feature or for all."""
        return self.table[:, 1]

    @property
    def unpenalized(self):
        """Whether a feature has neither a norm nor a ridge, per feature or for all."""
        return self.threshold + self.ridge == 0

    @property
    def has_dual(self):
        """Whether `dual_point` closes the duality gap at the optimum."""
        cdef Py_ssize_t j
        for j in range(self.rows.shape[0]):
            if self.rows[j, 0] + self.rows[j, 1] == 0:
                return False
        return True

    @property
    def has_kinks(self):
        """Whether it can hold an entry at zero."""
        return bool(self.threshold.any() or self.table[:, 2].any())

    @property
    def is_polyhedral(self):
        """Whether it has no curvature."""
        return not self.ridge.any()

    def whole_groups(self, features):
        """Return `features` itself if there are no groups, and else all of theirs, sorted."""
        return features

    def common(self, scale):
        """Return scales near those given, per feature, that `rescaled` can take."""
        return scale

    def _with(self, table, features=None):
        """Return a penalty of this kind with another table, perhaps of some features only."""
        return ElasticNet(table)

    def take(self, features):
        """Return the penalty of some features, when the others are zero."""
        return self if len(self.table) == 1 else self._with(self.table[features], features)

    def times(self, linear, quadratic):
        """Multiply the norms and the ridge by a number each, or by one per feature."""
        cdef const double[:] norms = np.atleast_1d(np.asarray(linear, float))
        cdef const double[:] ridges = np.atleast_1d(np.asarray(quadratic, float))
        cdef const double[:, :] given = self.table
        cdef Py_ssize_t n_rows = given.shape[0] if norms.shape[0] == 1 else norms.shape[0]
        cdef Py_ssize_t j, k, source
        cdef double[:, ::1] table = np.empty((n_rows, given.shape[1]))
        # NumPy is slow on rows this short.
        for j in range(n_rows):
            source = min(j, given.shape[0] - 1)
            for k in range(given.shape[1]):
                table[j, k] = given[source, k] * norms[min(j, norms.shape[0] - 1)]
            table[j, 1] = given[source, 1] * ridges[min(j, ridges.shape[0] - 1)]
            table[j, 2] = given[source, 2]
        return self._with(np.asarray(table))

    def rescaled(self, factor):
        """Return the penalty of `coef * factor` as a function of `coef`."""
        return self.times(factor, factor * factor)

    def restricted(self, features, bint intercept, factor=None):
        """Return the penalty of some features, each times a factor, and of a free intercept."""
        penalty = self if len(features) == len(self.table) else self.take(features)
        penalty = penalty if factor is None else penalty.rescaled(factor)
        return penalty._with_intercept(len(features)) if intercept else penalty

    def _with_intercept(self, Py_ssize_t n_features):
        """Append an unpenalised feature. Every textbook step asks, so avoid copying a table."""
        is_uniform = len(self.stored) == 1 and self.is_separable
        if is_uniform or self.with_intercept is None:
            rows = np.zeros((len(self.stored) + 1, self.rows.shape[1]))
            rows[:len(self.stored)] = self.stored
            if is_uniform:
                return ElasticNet(rows, n_features) if n_features else ElasticNet(rows[1:])
            self.with_intercept = self._with(rows)
        return self.with_intercept
