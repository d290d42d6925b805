"""How far a point is from optimal: the duality gap where one exists, else a residual.

For P(w) = F(Xw + b) + R(w), with F the mean loss and R the penalty, any slopes s that sum to zero
bound the minimum from below by D(s) = -F*(s) - R*(-X's), where * is the convex conjugate. Then

    optimality = (P(w) - D(s)) / P(w),

with s the slopes at w, rescaled as by Ndiaye, Fercoq, Gramfort and Salmon (2017). If F is not
convex, or R leaves out a feature, then

    optimality = max_j dist(-g_j, dR(w)_j) / (scale_j rms(s)),

where g is the gradient of F, for centred columns if there is an intercept, and dR the
subdifferential. The intercept counts as a feature of scale one. If the loss has parameters to
estimate, the optimality is at least the relative change that a Newton step would make to them.
"""

import numpy as np

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, sqrt

from ..kernels.common cimport Indices
from ..kernels.simd cimport cloned
from .loss cimport Balance, Loss, Nuisance, Sums, sums_of
from .penalty cimport DualPoint, Penalty, beyond, value_of

# Without a gap, a small gradient may hide a large decrease along a flat valley. That decrease,
# relative to the loss, may be at most this many times the tolerance.
BOUND_SLACK = 10
cdef double SLACK = BOUND_SLACK
# At an exact fit the residual is 0 / 0, so rms(s) is kept above this fraction of the null model's.
cdef double LEAST_SLOPE = 1e-6


cdef cloned _mix(
    Certifier certifier, const double[::1] gradient, Py_ssize_t k, Balance balance, double error
) noexcept nogil:
    """Set an output's part of `shifted` to the balanced slopes' gradient, less its rounding."""
    cdef const double[::1] mean = certifier.mean, scale = certifier.scale
    cdef const double[::1] null = certifier.constant_gradient
    cdef double[::1] out = certifier.shifted
    cdef Py_ssize_t j, e, step = certifier.n_outputs
    cdef double mixed, surplus = gradient[certifier.entries.size + k] if certifier.intercept else 0
    for j in range(mean.shape[0]):
        e = j * step + k
        mixed = balance.kept * (gradient[e] - mean[j] * surplus) + balance.constant * null[e]
        out[e] = beyond(mixed, -error * scale[j], error * scale[j])


cdef cloned _assume_worst(const double* slack, double[::1] shifted) noexcept nogil:
    """Replace each entry g that is only known within a slack by the worst case, -(|g| + slack)."""
    cdef Py_ssize_t e
    if slack:
        for e in range(shifted.shape[0]):
            shifted[e] = -(fabs(shifted[e]) + slack[e]) if slack[e] else shifted[e]


@cython.final
cdef class Certifier:
    """Judges coefficients and their gradient, in which any intercept comes after the features.

    It knows the columns' means and scales, the `ConstantModel`, and the root mean square of the
    null model's slopes times the loss's unit. Compiled code may point `slack` at bounds on the
    errors of a gradient's entries, if their coefficients are zero.
    """

    def __init__(self, mean, scale, bint intercept, constant, double null_slope):
        self.mean, self.scale, self.intercept = mean, scale, intercept
        gradient, self.offset_mean, self.offset_product = constant
        self.constant_gradient, self.n_outputs = gradient.ravel(), gradient.shape[1]
        self.least_slope = LEAST_SLOPE * null_slope
        self.entries = Indices(len(mean) * self.n_outputs, True)
        self.shifted, self.unsettled = np.empty(self.entries.size), Indices(self.entries.size)

    def certify(
        self, coef, gradient, sums, Loss loss, Penalty penalty, double noise, Nuisance nuisance,
        bint has_gap,
    ):
        """Return the optimality and the gap of `judge`, for a caller who probes valleys itself."""
        cdef const double[::1] flat_coef = coef.ravel(), flat_gradient = gradient.ravel()
        cdef Sums given = sums_of(sums)
        cdef Certificate found
        penalty.n_outputs = self.n_outputs
        with nogil:
            found = self.judge(
                flat_coef, flat_gradient, given, loss, penalty, noise, nuisance, has_gap, False
            )
        return found.optimality, found.gap

    def first_order_residual(self, coef, gradient, sums, Loss loss, Penalty penalty):
        """Return the largest violation of the first-order conditions, free of units."""
        penalty.n_outputs = self.n_outputs
        return self.residual(coef.ravel(), gradient.ravel(), sums_of(sums), loss, penalty)

    cdef Certificate judge(
        self,
        const double[::1] coef,
        const double[::1] gradient,
        Sums sums,
        Loss loss,
        Penalty penalty,
        double noise,
        Nuisance nuisance,
        bint is_penalized,
        bint bounds_valleys,
    ) noexcept nogil:
        """Return the certificate by which every route stops; `noise` is the objective's rounding.

        `is_penalized` says that the penalty reaches all features. A caller who cannot probe for
        flat valleys sets `bounds_valleys`, and gets the penalty's bound on their gain included.
        """
        cdef Certificate found
        cdef double gain, distance
        if is_penalized and loss.has_dual:
            found = self.gap(coef, gradient, sums, loss, penalty, noise)
        else:
            found = Certificate(self.residual(coef, gradient, sums, loss, penalty), NAN, 0)
            if is_penalized and bounds_valleys:
                gain = penalty.excess(self.shifted, self.entries, sums.value)
                found.optimality = max(found.optimality, gain / SLACK)
        found.of_coefficients = found.optimality
        if nuisance is not None:
            distance = nuisance.residual(loss, sums, penalty.parts(coef, self.entries))
            found.optimality = max(found.optimality, distance)
        return found

    cdef Certificate gap(
        self,
        const double[::1] coef,
        const double[::1] gradient,
        Sums sums,
        Loss loss,
        Penalty penalty,
        double noise,
    ) noexcept nogil:
        """Bound the objective's distance to its optimum, without another pass over the rows.

        The dual point is the rows' slopes, moved twice: towards those of constant predictions until
        they sum to zero, as an intercept demands, and towards zero until the penalty admits their
        gradient. Both moves are linear, so that gradient follows from two known ones. The offset
        counts as one more column, whose coefficient is 1.
        """
        cdef Py_ssize_t j, k, size = self.entries.size, n_outputs = self.n_outputs
        cdef double alignment = 0
        cdef Balance balance = Balance(1, 0, 0)
        if self.intercept:
            balance = loss.balance(gradient[size:size + n_outputs])
            balance.value += balance.constant * self.offset_product
            for k in range(n_outputs):
                alignment += gradient[size + k] * coef[size + k]
                balance.value -= balance.kept * gradient[size + k] * self.offset_mean[k]
        for k in range(n_outputs):
            _mix(self, gradient, k, balance, 4 * DBL_EPSILON * sqrt(sums.squared_slope))
        _assume_worst(self.slack, self.shifted)
        penalty.unsettled(coef, self.shifted, self.unsettled)
        for j in range(self.unsettled.size):
            alignment += gradient[self.unsettled.items[j]] * coef[self.unsettled.items[j]]

        cdef DualPoint point = penalty.dual_point(coef, self.shifted, self.unsettled)
        cdef double divergence = loss.divergence(sums, 1 - point.shrink) if point.shrink < 1 else 0
        # No loss or penalty is negative, so zero is a bound as well.
        cdef double dual = max(
            0.,
            balance.kept * (sums.value - point.shrink * alignment - divergence)
            + point.shrink * balance.value,
            balance.kept * (sums.value - alignment) + balance.value - point.conjugate,
        )
        cdef double objective = sums.value + value_of(penalty, coef, self.unsettled)
        cdef double gap = max(objective - dual, 0.) + noise / 8
        return Certificate(0 if objective <= loss.resolution else gap / objective, gap, 0)

    cdef double residual(
        self,
        const double[::1] coef,
        const double[::1] gradient,
        Sums sums,
        Loss loss,
        Penalty penalty,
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
        _assume_worst(self.slack, self.shifted)
        penalty.steepest(coef, self.shifted, self.entries, self.shifted)
        if self.intercept:
            for k in range(n_outputs):
                worst = max(worst, fabs(gradient[size + k]))
        for j in range(self.mean.shape[0]):
            for k in range(n_outputs):
                e = j * n_outputs + k
                if self.shifted[e] != self.shifted[e]:
                    return INFINITY
                if fabs(self.shifted[e]) > worst * self.scale[j]:
                    worst = fabs(self.shifted[e]) / self.scale[j]
        if worst == 0 or sums.value < loss.resolution and (
            value_of(penalty, coef, self.entries) < loss.resolution
        ):
            return 0
        return worst / max(sqrt(sums.squared_slope), self.least_slope / loss.unit)
