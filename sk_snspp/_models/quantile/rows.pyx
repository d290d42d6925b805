"""The check loss, smoothed by a logistic kernel of bandwidth h (He, Pan, Tan and Zhou, 2023).

At a prediction z, with t = (z - y) / h and p = 1 / (1 + exp(-t)), it is

    h (log(1 + exp(t)) - tau t),    with slope p - tau and curvature p (1 - p) / h.

That is convex in z and h together. Its derivative in h is the entropy of p, which is near zero
unless y lies within a few h of z. So the objective has a term -c h, and at its minimum the mean
entropy is c: the kernel spans a fixed share of the rows, as Huber's (1981) concomitant scale does.
"""

import numpy as np

from libc.float cimport DBL_MIN
from libc.math cimport M_PI, exp, fabs, log

from ..._engine.kernels.simd cimport cloned, exp_held, log1p_positive
from ..._engine.objective.loss cimport Balance, Chunk, Loss, Nuisance, Profile, Sums
from ..._engine.objective.penalty cimport Parts

# The statistics: the entropy, and its derivative in log(h).
cdef enum:
    ENTROPY, GROWTH

# The loss's parameters.
cdef enum:
    BANDWIDTH, SPREAD

# The largest step in log(h) that the coefficients keep up with.
cdef double LONGEST_STEP = 1.4
# The bandwidth matters little: a step d in log(h) counts in the optimality as this times d^2.
cdef double SENSITIVITY = 0.01


cdef cloned _fill(
    const double* z, const double* y, int n, double tau, double h, Chunk* out
) noexcept nogil:
    cdef int i
    cdef double r, size, larger, smaller, inverse = 1 / h
    for i in range(n):
        out.curvature[i] = exp_held(-fabs(z[i] - y[i]) * inverse)
    for i in range(n):
        out.value[i] = log1p_positive(out.curvature[i])
    for i in range(n):
        r, larger = z[i] - y[i], 1 / (1 + out.curvature[i])
        size, smaller = fabs(r) * inverse, out.curvature[i] * larger
        out.slope[i] = (larger if r > 0 else smaller) - tau
        out.curvature[i] = larger * smaller * inverse
        out.statistics[<int>ENTROPY][i] = out.value[i] + size * smaller
        out.statistics[<int>GROWTH][i] = size * smaller * size * larger
        out.value[i] = h * out.value[i] + r * ((1 if r > 0 else 0) - tau)


cdef class SmoothCheck(Loss):
    """The loss at a `quantile` tau, for a y of this `mean`, `location` and `spread`.

    The bandwidth is meant to be `ratio` times the deviation of normal noise, whose standard
    `density` at the quantile is given; that sets c. A ridge is divided by the spread, so that it
    has the unit of the loss. If h `is_free`, it is estimated, down to the `least`.
    """

    cdef double tau, ratio, density, mean, entropy, least
    cdef bint is_free

    def __init__(
        self, *, double quantile, double bandwidth, double spread, double ratio, double density,
        double mean=0, double location=0, double least=0, bint is_free=False,
    ):
        self.tau, self.ratio, self.density, self.mean = quantile, ratio, density, mean
        self.n_parameters, self.is_free, self.has_dual = 2, is_free, True
        self.parameter[<int>SPREAD], self.quadratic_factor = spread, 1 / spread
        self.entropy, self.null_intercept = M_PI * M_PI / 3 * ratio * density, np.array([location])
        self.least = least
        self.tune(max(bandwidth, least))

    cdef void tune(self, double h) noexcept nogil:
        self.parameter[<int>BANDWIDTH], self.constant = h, -self.entropy * h
        self.unit = h / self.ratio
        self.size = self.density * self.unit

    def nuisance(self):
        return BandwidthSteps() if self.is_free else None

    def with_parameters(self, parameters):
        h, spread = map(float, parameters)
        return self if (h, spread) == self.parameters else self.replace(bandwidth=h, spread=spread)

    def fixed_at(self, parameters):
        return self.with_parameters(parameters).replace(is_free=False)

    cdef void fill(self, const double* z, const double* y, int n, Chunk* out) noexcept nogil:
        _fill(z, y, n, self.tau, self.parameter[<int>BANDWIDTH], out)

    cdef Balance balance(self, const double[::1] surplus) noexcept nogil:
        """Mix the slopes with the end of their range that lies opposite their mean."""
        cdef double kept = 1 / (1 + surplus[0] / (self.tau if surplus[0] > 0 else self.tau - 1))
        return Balance(kept, 0, kept * surplus[0] * self.mean)


cdef double _step(SmoothCheck loss, Sums sums) noexcept nogil:
    """Return Newton's step in log(h) on log(mean entropy) = log(c)."""
    cdef double entropy = max(sums.statistics[<int>ENTROPY], DBL_MIN)
    cdef double step = log(loss.entropy / entropy) / max(sums.statistics[<int>GROWTH] / entropy, 1.)
    return max(step, log(loss.least / loss.parameter[<int>BANDWIDTH]))


cdef class BandwidthSteps(Nuisance):
    """Takes one bounded step at a time, so a fit passes from wide kernels to narrow ones."""

    cdef double residual(self, Loss loss, Sums sums, Parts penalty) noexcept nogil:
        cdef double step = _step(<SmoothCheck>loss, sums)
        return SENSITIVITY * step * step

    cdef int sweep(
        self, Profile profile, double tolerance, Py_ssize_t max_sweeps, bint extrapolates
    ) except -1 nogil:
        cdef double step = _step(<SmoothCheck>profile.loss, profile.sums)
        if SENSITIVITY * step * step > tolerance / 2:
            step = min(max(step, -LONGEST_STEP), LONGEST_STEP)
            (<SmoothCheck>profile.loss).tune(profile.loss.parameter[<int>BANDWIDTH] * exp(step))
        return 0
