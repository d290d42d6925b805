"""The sparse-group lasso (Simon, Friedman, Hastie and Tibshirani, 2013), with ridge and signs.

    R(w) = elastic net + sum_g t_g |w_g|_2.

Its prox at step size a soft-thresholds each entry at a l1_j, which gives z, and then shrinks each
group g to the norm r that solves

    w_j = r z_j / ((1 + a l2_j) r + a t_g),    r = |w_g|_2,

or to zero if |z_g|_2 <= a t_g.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, sqrt

from ..kernels.common cimport Indices, at
from .penalty cimport DualPoint, ElasticNet, Parts, Terms, beyond, feature_of, terms_of

# Newton's method finds the norm after a prox in one step if the group's entries are alike, and
# else in a few; it stops at this relative change.
cdef int MAX_NORM_STEPS = 50
cdef double NORM_RTOL = 1e-14


@cython.final
cdef class GroupLasso(ElasticNet):
    """The elastic net plus sum_g t_g ||W_g||, where W_g is a group's entries over all outputs.

    The table's fourth column holds t_g, and `labels` numbers each feature's group from zero.
    Where W_g is not zero, its term has the Hessian `norm_curvature * (I - u u')`, with
    u = W_g / ||W_g|| and norm_curvature = t_g / ||W_g||.
    """

    cdef readonly object labels
    cdef const Py_ssize_t[::1] group
    # Per group: t_g, the least l1 strength in it, t_g / ||W_g||, and three scratch sums.
    cdef double[::1] strength, least_l1, norm_curvature, norm, first, second
    cdef double[::1] direction
    cdef double damping

    def __init__(self, table, labels):
        super().__init__(table)
        self.labels = self.group = labels
        self.is_separable = False
        sums = np.zeros((6, labels.max(initial=-1) + 1))
        self.strength, self.least_l1, self.norm_curvature = sums[:3]
        self.norm, self.first, self.second = sums[3:]
        self.least_l1[:] = INFINITY
        cdef Py_ssize_t j, g
        for j in range(self.group.shape[0]):
            g = self.group[j]
            self.strength[g] = self.rows[j, 3]
            self.least_l1[g] = min(self.least_l1[g], self.rows[j, 0])

    @classmethod
    def of_groups(cls, alpha, l1_ratio, weights, positive, labels, group_ratio):
        """Return the penalty that an estimator's parameters describe."""
        weights = np.ones(len(labels)) if weights is None else weights
        table = ElasticNet.of(alpha, l1_ratio, weights, positive).table
        strengths = np.bincount(labels, table[:, 0]) / np.sqrt(np.bincount(labels))
        table[:, 0] *= 1 - group_ratio
        return cls(np.column_stack([table, group_ratio * strengths[labels]]), labels)

    cdef int bind(self, Py_ssize_t n_features, Py_ssize_t n_outputs) except -1:
        self.direction = np.zeros(n_features * n_outputs)
        return ElasticNet.bind(self, n_features, n_outputs)

    cdef inline Py_ssize_t of_entry(self, Py_ssize_t entry) noexcept nogil:
        return self.group[feature_of(self, entry)]

    cdef inline double radius(self, Py_ssize_t g) noexcept nogil:
        return self.linear_factor * self.strength[g]

    cdef void inner(
        self, const double[::1] a, const double[::1] b, Indices entries, double[::1] out
    ) noexcept nogil:
        """Write each group's inner product of two vectors."""
        cdef Py_ssize_t i, e
        self.clear(entries, out)
        for i in range(entries.size):
            e = at(entries, i)
            out[self.of_entry(e)] += a[e] * b[e]

    cdef void clear(self, Indices entries, double[::1] sums) noexcept nogil:
        cdef Py_ssize_t i
        if entries.size >= sums.shape[0]:
            sums[:] = 0
        else:
            for i in range(entries.size):
                sums[self.of_entry(at(entries, i))] = 0

    cdef Parts parts(self, const double[::1] coef, Indices entries) noexcept nogil:
        cdef Parts parts = ElasticNet.parts(self, coef, entries)
        cdef Py_ssize_t i, g
        self.inner(coef, coef, entries, self.norm)
        for i in range(entries.size):
            g = self.of_entry(at(entries, i))
            if self.norm[g] != 0:
                parts.linear += self.radius(g) * sqrt(self.norm[g])
                self.norm[g] = 0
        return parts

    cdef void proximal_point(self, double[::1] point, const double[:] steps) noexcept nogil:
        """Threshold each entry, then solve for each group's norm r by Newton's method."""
        cdef Py_ssize_t e, g
        cdef Terms terms
        cdef double stiffness, divisor, change
        cdef bint is_moving = True
        for e in range(point.shape[0]):
            terms = terms_of(self, e)
            point[e] = beyond(point[e], steps[e] * terms.lower, steps[e] * terms.l1)
        self.norm[:] = 0
        for _ in range(MAX_NORM_STEPS):
            self.first[:] = 0
            self.second[:] = 0
            for e in range(point.shape[0]):
                g = self.of_entry(e)
                if point[e] != 0 and self.radius(g) > 0:
                    stiffness = 1 + steps[e] * terms_of(self, e).l2
                    divisor = stiffness * self.norm[g] + steps[e] * self.radius(g)
                    self.first[g] += (point[e] / divisor) ** 2
                    self.second[g] += (point[e] / divisor) ** 2 * stiffness / divisor
            is_moving = False
            for g in range(self.norm.shape[0]):
                # One over the length is concave in r, so Newton's steps rise to the root.
                if self.first[g] > 1:
                    change = (sqrt(self.first[g]) - 1) * self.first[g] / self.second[g]
                    self.norm[g] += change
                    is_moving |= change > NORM_RTOL * self.norm[g]
            if not is_moving:
                break
        for e in range(point.shape[0]):
            g = self.of_entry(e)
            if point[e] != 0:
                stiffness = 1 + steps[e] * terms_of(self, e).l2
                if self.radius(g) > 0:
                    stiffness += steps[e] * self.radius(g) / self.norm[g]
                point[e] /= stiffness

    cdef void steepest(
        self, const double[::1] coef, const double[::1] gradient, Indices entries, double[::1] out
    ) noexcept nogil:
        cdef Py_ssize_t i, e, g
        ElasticNet.steepest(self, coef, gradient, entries, out)
        self.inner(coef, coef, entries, self.norm)
        self.inner(out, out, entries, self.first)
        for i in range(entries.size):
            e = at(entries, i)
            g = self.of_entry(e)
            if self.norm[g] > 0:
                out[e] += self.radius(g) * coef[e] / sqrt(self.norm[g])
            elif self.first[g] <= self.radius(g) * self.radius(g):
                out[e] = 0
            else:
                out[e] *= 1 - self.radius(g) / sqrt(self.first[g])

    cdef void priorities(
        self, const double[::1] coef, const double[::1] steepest, Indices entries, double[::1] out
    ) noexcept nogil:
        cdef Py_ssize_t i, e, g
        ElasticNet.priorities(self, coef, steepest, entries, out)
        self.inner(coef, coef, entries, self.norm)
        self.inner(steepest, steepest, entries, self.first)
        for i in range(entries.size):
            e = at(entries, i)
            g = self.of_entry(e)
            if self.norm[g] == 0 and self.radius(g) > 0 and out[e] > 0:
                out[e] = sqrt(self.first[g])

    cdef void close(self, Indices entries, double[::1] priorities) noexcept nogil:
        cdef Py_ssize_t i, e, g
        self.clear(entries, self.first)
        for i in range(entries.size):
            e = at(entries, i)
            g = self.of_entry(e)
            self.first[g] = max(self.first[g], priorities[e])
        for i in range(entries.size):
            e = at(entries, i)
            priorities[e] = self.first[self.of_entry(e)]

    cdef void outer_squares(self, const double[::1] gradient, Indices entries) noexcept nogil:
        """Set `first` to each group's squared norm of what the l1 norm leaves of a gradient."""
        cdef Py_ssize_t i, e
        cdef Terms terms
        self.clear(entries, self.first)
        for i in range(entries.size):
            e = at(entries, i)
            terms = terms_of(self, e)
            self.first[self.of_entry(e)] += beyond(-gradient[e], terms.lower, terms.l1) ** 2

    cdef DualPoint dual_point(
        self, const double[::1] coef, const double[::1] gradient, Indices entries
    ) noexcept nogil:
        """Shrinking by s leaves at most s |outer| - (1 - s) l1 outside the l1 norm's interval."""
        cdef DualPoint point = DualPoint(1, 0)
        cdef Py_ssize_t i, e, g
        cdef Terms terms
        cdef double outer, l1, rest
        self.outer_squares(gradient, entries)
        self.inner(coef, coef, entries, self.norm)
        for i in range(entries.size):
            e = at(entries, i)
            g = self.of_entry(e)
            if self.norm[g] == 0 and self.first[g] <= self.radius(g) * self.radius(g):
                continue
            terms = terms_of(self, e)
            outer = sqrt(self.first[g])
            l1 = self.linear_factor * self.least_l1[g]
            if outer > self.radius(g):
                point.shrink = min(point.shrink, (self.radius(g) + l1) / (outer + l1))
            # The group norm takes its own gradient if it has one, and else all that it can.
            if self.norm[g] > 0:
                rest = -gradient[e] - self.radius(g) * coef[e] / sqrt(self.norm[g])
                rest = beyond(rest, terms.lower, terms.l1)
            else:
                rest = beyond(-gradient[e], terms.lower, terms.l1) * (1 - self.radius(g) / outer)
            if rest != 0:
                point.conjugate += rest * rest / (2 * terms.l2)
        return point

    cdef double barrier(self, Py_ssize_t entry) noexcept nogil:
        return terms_of(self, entry).l1 + self.radius(self.of_entry(entry))

    cdef void linearize(
        self, double[::1] coef, const double[::1] steepest, Indices entries, double damping,
        double curvature,
    ) noexcept nogil:
        """A group at zero has no Hessian, so it takes that at the end of a step on it alone."""
        cdef Py_ssize_t i, e, g
        cdef double norm
        ElasticNet.linearize(self, coef, steepest, entries, damping, curvature)
        self.damping = damping
        self.inner(coef, coef, entries, self.norm)
        self.inner(steepest, steepest, entries, self.first)
        for i in range(entries.size):
            e = at(entries, i)
            g = self.of_entry(e)
            if self.radius(g) == 0:
                self.direction[e] = self.norm_curvature[g] = 0
                continue
            if self.norm[g] > 0:
                norm = sqrt(self.norm[g])
                self.direction[e] = coef[e] / norm
            else:
                norm = sqrt(self.first[g]) / (curvature + damping)
                self.direction[e] = -steepest[e] / sqrt(self.first[g])
            self.norm_curvature[g] = self.radius(g) / norm
            self.diagonal[e] += self.norm_curvature[g] * max(
                1 - self.direction[e] * self.direction[e], 0.
            )

    cdef void add_product(
        self, const double[::1] v, Indices entries, double[::1] out
    ) noexcept nogil:
        cdef Py_ssize_t i, e, g
        ElasticNet.add_product(self, v, entries, out)
        self.inner(self.direction, v, entries, self.first)
        for i in range(entries.size):
            e = at(entries, i)
            g = self.of_entry(e)
            out[e] -= self.norm_curvature[g] * self.direction[e] * (
                self.first[g] - self.direction[e] * v[e]
            )

    cdef double coupling(self, Py_ssize_t entry, Py_ssize_t other) noexcept nogil:
        cdef Py_ssize_t g = self.of_entry(entry)
        if g != self.of_entry(other):
            return 0
        return -self.norm_curvature[g] * self.direction[entry] * self.direction[other]

    cdef void invert(
        self,
        Indices entries,
        double least,
        double[::1] diagonal,
        double[::1] direction,
        Py_ssize_t[::1] block,
    ) noexcept nogil:
        """A group's norm has curvature only across u; along u, R is the ridge plus the damping."""
        cdef Py_ssize_t i, e, g
        cdef double along
        for i in range(entries.size):
            e = at(entries, i)
            g = block[e] = self.of_entry(e)
            along = max(terms_of(self, e).l2 + self.damping, least)
            diagonal[e] = 1 / (along + self.norm_curvature[g])
            direction[e] = self.direction[e] * sqrt(1 / along - diagonal[e])

    cdef void kinks(
        self, const double[::1] x, const double[::1] heading, Indices entries, double[::1] out
    ) noexcept nogil:
        """A group's piece ends where it crosses the plane through zero that faces its direction."""
        cdef Py_ssize_t i, e, g
        ElasticNet.kinks(self, x, heading, entries, out)
        self.inner(self.direction, heading, entries, self.first)
        self.clear(entries, self.second)
        for i in range(entries.size):
            e = at(entries, i)
            self.second[self.of_entry(e)] += self.direction[e] * (self.origin[e] + x[e])
        for i in range(entries.size):
            e = at(entries, i)
            g = self.of_entry(e)
            if self.first[g] < 0:
                out[e] = min(out[e], max(-self.second[g] / self.first[g], 0.))

    def dual_norm(self, gradient):
        self.n_outputs = gradient.shape[1]
        self.outer_squares(gradient.ravel(), Indices(gradient.size, True))
        outer, l1 = np.sqrt(self.first)[self.labels], self.table[:, 0]
        # Within the l1 norm's interval, the entry that is closest to leaving it speaks for all.
        nearness = np.zeros(len(self.first))
        if l1.any():
            ratios = np.divide(super().dual_norm(gradient), l1, np.zeros(len(l1)), where=l1 > 0)
            np.maximum.at(nearness, self.labels, np.minimum(ratios, 1))
        return outer + (nearness * self.least_l1)[self.labels]

    def least_emptying_multiple(self, gradient):
        """With both norms there is no closed form, so it is found by bisection."""
        if not self.table[:, 0].any():
            return super().least_emptying_multiple(gradient)
        is_penalized = self.threshold > 0
        if not ElasticNet.dual_norm(self, gradient)[is_penalized].any():
            return 0.0
        low, high = 0, float((np.linalg.norm(gradient) / self.table[is_penalized, 3]).max())
        while low < (middle := (low + high) / 2) < high:
            multiple = self.times(middle, middle)
            if (multiple.dual_norm(gradient) > multiple.threshold)[is_penalized].any():
                low = middle
            else:
                high = middle
        return high

    @property
    def threshold(self):
        return np.add(self.strength, self.least_l1)[self.labels]

    @property
    def has_dual(self):
        ridge = self.table[:, 1]
        return bool(ridge.all() or (not ridge.any() and self.threshold.all()))

    @property
    def is_polyhedral(self):
        return False

    def whole_groups(self, features):
        is_wanted = np.zeros(len(self.first), bool)
        is_wanted[self.labels[features]] = True
        return is_wanted[self.labels].nonzero()[0]

    def common(self, scale):
        """Return each group's root mean square scale: unequal ones would distort its norm."""
        sizes = np.bincount(self.labels)[self.labels]
        return np.sqrt(np.bincount(self.labels, scale * scale)[self.labels] / sizes)

    def take(self, features):
        return self._with(self.table[features], features)

    def _with(self, table, features=None):
        labels = self.labels
        if features is not None:
            labels = np.unique(labels[features], return_inverse=True)[1]
        return GroupLasso(
            table, labels if len(labels) == len(table) else np.append(labels, len(self.first))
        )
