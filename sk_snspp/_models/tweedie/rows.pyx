"""The arithmetic of half the Tweedie deviance, and its part of the duality gap.

With a = 2 - power, b = power - 1, t = prediction - log(y) and r(x) = exp(x) - 1 - x, it is
y^a (r(a t) / a + r(-b t) / b). This form subtracts nothing, so it keeps its digits for counts in
the millions. For y = 0 it is exp(a prediction) / a. The targets are the logarithms of y.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, log

from ..._engine.kernels.simd cimport cloned, exp_and_rest, exp_held
from ..._engine.objective.loss cimport Balance, Chunk, Loss, Sums

# The statistic: the squared slope over the curvature, which sums to Pearson's chi-squared.
cdef enum:
    PEARSON

# No term grows beyond exp of this, whose square is still finite. No step that far is ever kept.
cdef double CEILING = 340
# Keeps the statistic finite where the curvature vanishes, and so its product with no weight.
cdef double MOST_PEARSON = 1e300
# The slopes are balanced with those of a constant mean that is this factor off the best.
cdef double OFF = 2
# A mean of many rows errs by up to this many roundings.
cdef double ROUNDINGS = 64


cdef inline void _fill_row(
    double z, double log_y, double a, double b, bint has_b, int i, Chunk* out
) noexcept nogil:
    cdef bint is_zero = log_y == -INFINITY
    cdef double log_size = 0 if is_zero else a * log_y, t = z if is_zero else z - log_y
    cdef double size = exp_held(log_size), room = CEILING - log_size
    cdef double x = room if a * t > room else a * t, rest, fall = 1, other = 0
    cdef double rise = exp_and_rest(x, &rest), over_a = 1 / a if a > 0 else 0
    cdef double value = rest * over_a, slope = x + rest, curvature = a * rise
    if has_b:
        x = room if -b * t > room else -b * t
        fall = exp_and_rest(x, &other)
        value, slope, curvature = value + other * (1 / b), slope - (x + other), curvature + b * fall
    value = rise * over_a if is_zero else value
    slope = rise if is_zero else slope
    curvature = a * rise if is_zero else curvature
    out.value[i], out.slope[i], out.curvature[i] = size * value, size * slope, size * curvature
    x = out.slope[i] * (slope / curvature)
    out.statistics[<int>PEARSON][i] = x if x < MOST_PEARSON else MOST_PEARSON
    out.statistics[1][i] = 0


cdef cloned _fill(
    const double* z, const double* log_y, int n, double b, Chunk* out
) noexcept nogil:
    cdef int i
    if b == 0:
        for i in range(n):
            _fill_row(z[i], log_y[i], 1, 0, False, i, out)
    else:
        for i in range(n):
            _fill_row(z[i], log_y[i], 1 - b, b, True, i, out)


cdef class HalfDeviance(Loss):
    """Half the deviance at a power from 1 to 2, for a y whose mean has this logarithm.

    The loss of a row whose y is zero has an asymptote.
    """

    cdef double b, log_mean

    def __init__(self, *, double power, double log_mean, bint has_asymptote=False):
        self.has_asymptote, self.null_intercept = has_asymptote, np.array([log_mean])
        self.b, self.log_mean, self.has_dual = power - 1, log_mean, True
        self.size = exp((2 - power) * log_mean)
        self.resolution = self.size * (ROUNDINGS * DBL_EPSILON * (1 + fabs(log_mean))) ** 2

    cdef void fill(self, const double* z, const double* y, int n, Chunk* out) noexcept nogil:
        _fill(z, y, n, self.b, out)

    cdef Balance balance(self, const double[::1] surplus) noexcept nogil:
        """At a constant mean m the slopes are m^-b (m - y), and their dual value is at least
        -log(m) times their mean, since no loss is negative.
        """
        cdef double ratio = 1 / OFF if surplus[0] > 0 else OFF, factor = ratio ** -self.b
        cdef double odds = surplus[0] / (self.size * factor * (1 - ratio)), kept = 1 / (1 + odds)
        return Balance(kept, kept * odds * factor, kept * surplus[0] * (self.log_mean + log(ratio)))

    cdef double divergence(self, Sums sums, double rest) noexcept nogil:
        """Each of the two exponentials has a Kullback-Leibler divergence, at most its chi^2."""
        return min(rest * sums.value, rest * rest * sums.statistics[<int>PEARSON])
