"""How far a point is from optimal: the duality gap where one exists, else a residual."""

import numpy as np

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, log, log1p, sqrt

from ..kernels.common cimport Indices
from ..kernels.pointwise cimport Sums, sums_of
from ..penalties.base cimport DualPoint, Penalty, value_of
from ..penalties.elastic_net cimport beyond

# At an exact fit the slopes vanish with the gradient, so this share of the null's is their floor.
cdef double LEAST_SLOPE = 1e-6


@cython.final
cdef class Certifier:
    """Judges coefficients and their gradient, in which any intercept comes after the features.

    It knows the columns' means and scales, and of the null model the gradient, the root mean
    square of the slopes times the loss's unit, and for a classifier the classes' frequencies.
    """

    def __init__(self, mean, scale, bint intercept, null_gradient, double null_slope, frequencies):
        self.mean, self.scale, self.intercept = mean, scale, intercept
        self.null_gradient, self.n_outputs = null_gradient.ravel(), null_gradient.shape[1]
        self.least_slope, self.frequencies = LEAST_SLOPE * null_slope, frequencies
        self.entries = Indices(len(mean) * self.n_outputs, True)
        self.shifted, self.surplus = np.empty(self.entries.size), np.empty(self.n_outputs + 1)

    def duality_gap(self, coef, gradient, sums, Penalty penalty, double noise):
        """Return the gap over the objective, and the gap; `noise` is the objective's rounding."""
        cdef const double[::1] flat_coef = coef.ravel(), flat_gradient = gradient.ravel()
        cdef Sums given = sums_of(sums)
        cdef Verdict verdict
        penalty.n_outputs = self.n_outputs
        with nogil:
            verdict = self.gap(flat_coef, flat_gradient, given, penalty, noise)
        return verdict.optimality, verdict.gap

    def first_order_residual(self, coef, gradient, sums, Penalty penalty, double unit):
        """Return the largest violation of the first-order conditions, free of units."""
        penalty.n_outputs = self.n_outputs
        return self.residual(coef.ravel(), gradient.ravel(), sums_of(sums), penalty, unit)

    cdef Verdict gap(
        self,
        const double[::1] coef,
        const double[::1] gradient,
        Sums sums,
        Penalty penalty,
        double noise,
    ) noexcept nogil:
        """Bound the objective's distance to its optimum, without another pass over the rows.

        A dual point is a row of class probabilities per row of X, and its value their mean entropy
        less the penalty's conjugate. Ours is the model's probabilities, moved twice: towards
        constant probabilities until the slopes sum to zero, as an intercept demands, and towards
        the labels until the penalty admits its gradient. Both moves are linear, so that gradient
        follows from two known ones.
        """
        cdef Py_ssize_t j, k, e, size = self.entries.size, n_outputs = self.n_outputs
        cdef double odds = 0, entropy = 0, alignment = 0, mixed, rounding, probability
        if self.intercept:
            for k in range(n_outputs):
                alignment += gradient[size + k] * coef[size + k]
                self.surplus[k + self.frequencies.shape[0] - n_outputs] = gradient[size + k]
            if n_outputs < self.frequencies.shape[0]:
                self.surplus[0] = -self.surplus[1]
            # The constant probabilities get twice the least share that keeps them non-negative.
            for k in range(self.frequencies.shape[0]):
                odds = max(odds, 2 * self.surplus[k] / self.frequencies[k])
            for k in range(self.frequencies.shape[0] if odds > 0 else 0):
                probability = self.frequencies[k] - self.surplus[k] / odds
                entropy -= probability * log(probability)
        cdef double share = odds / (1 + odds), slope_share = 1 / (1 + odds) if odds > 0 else 0
        cdef double error = 4 * DBL_EPSILON * sqrt(sums.squared_slope)
        for j in range(self.mean.shape[0]):
            rounding = error * self.scale[j]
            for k in range(n_outputs):
                e = j * n_outputs + k
                alignment += gradient[e] * coef[e]
                mixed = gradient[e]
                if odds > 0:
                    mixed += share * (self.null_gradient[e] - mixed)
                    mixed -= slope_share * self.mean[j] * gradient[size + k]
                self.shifted[e] = beyond(mixed, -rounding, rounding)

        cdef DualPoint point = penalty.dual_point(coef, self.shifted, self.entries)
        # No loss or penalty is negative, so zero is a bound as well.
        cdef double dual = max(
            0.,
            (1 - share) * _entropy_bound(sums, alignment, point.shrink)
            + share * point.shrink * entropy,
            (1 - share) * _entropy_bound(sums, alignment, 1) + share * entropy - point.conjugate,
        )
        cdef double objective = sums.value + value_of(penalty, coef, self.entries)
        cdef double gap = max(objective - dual, 0.) + noise / 8
        return Verdict(gap / objective if objective != 0 else 0, gap)

    cdef double residual(
        self,
        const double[::1] coef,
        const double[::1] gradient,
        Sums sums,
        Penalty penalty,
        double unit,
    ) noexcept nogil:
        """Divide each violation by its feature's scale and by the root mean square of the slopes.

        Without a penalty, that is the correlation of the feature with the slopes. The violations
        are left in `shifted`.
        """
        cdef Py_ssize_t j, k, e, size = self.entries.size, n_outputs = self.n_outputs
        cdef double worst = 0
        for j in range(self.mean.shape[0]):
            for k in range(n_outputs):
                e = j * n_outputs + k
                self.shifted[e] = gradient[e]
                if self.intercept:
                    self.shifted[e] -= self.mean[j] * gradient[size + k]
        penalty.steepest(coef, self.shifted, self.entries, self.shifted)
        for k in range(n_outputs if self.intercept else 0):
            worst = max(worst, fabs(gradient[size + k]))
        for j in range(self.mean.shape[0]):
            for k in range(n_outputs):
                e = j * n_outputs + k
                if self.shifted[e] != self.shifted[e]:
                    return INFINITY
                if fabs(self.shifted[e]) > worst * self.scale[j]:
                    worst = fabs(self.shifted[e]) / self.scale[j]
        return worst / max(sqrt(sums.squared_slope), self.least_slope / unit) if worst != 0 else 0


cdef double _entropy_bound(Sums sums, double alignment, double shrink) noexcept nogil:
    """Bound from below the mean entropy of `labels + shrink * (probabilities - labels)`.

    `alignment` is the mean of slope times prediction. The entropy equals the loss, less
    `shrink * alignment`, less the Kullback-Leibler divergence from the model's probabilities. That
    is at most a fraction of the loss by convexity, and at most log(1 + chi^2), which follows from
    the mean odds against the true class.
    """
    cdef double rest = 1 - shrink
    cdef double divergence = min(rest * sums.value, log1p(rest * rest * sums.first)) if rest else 0
    return sums.value - shrink * alignment - divergence
