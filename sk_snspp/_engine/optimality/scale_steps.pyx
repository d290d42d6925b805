"""Newton steps on the logarithms of the Student-t scale and degrees of freedom."""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, NAN, exp, fabs, isnan, log

from ..kernels.pointwise cimport Sums, sums_of
from ..penalties.base cimport Parts

DF_BOUNDS = (0.5, 100.0)
cdef double MAX_DF = DF_BOUNDS[1]
# A scale within this factor of the least one has collapsed, whatever the rounding of exp and log.
cdef double COLLAPSE_MARGIN = 1.001
# A secant is trusted for changes of log(scale) up to this, and stretches them within these bounds.
cdef double SECANT_RADIUS = 0.5, LEAST_GAIN = 0.25, MAX_GAIN = 100
# Limits on a Newton step in log(scale): it is nearly exact where the residuals are small.
cdef double STEP_LIMIT = 1, BOLD_STEP_LIMIT = 5, SMALL_RESIDUALS = 0.1
# Keeps that step finite where all residuals are far out.
cdef double LEAST_RATE = 1e-3
# From here on, the series below give the polygamma functions to rounding.
cdef double ASYMPTOTIC = 15


@cython.final
cdef class ScaleSteps:
    """Steps towards the least penalised negative log-likelihood, from a loss's sums alone."""

    def __init__(self, bint fit_scale, bint fit_df, double least_scale, double least_df):
        self.fit_scale, self.fit_df = fit_scale, fit_df
        self.least_scale, self.least_df = least_scale, least_df
        self.last_position, self.gain = NAN, 1

    def steps(self, double df, double scale, sums, penalty):
        """Return the steps for the scale and for df; `penalty` is its linear and quadratic part."""
        cdef Sums given = sums_of(sums)
        cdef Parts parts = Parts(penalty[0], penalty[1])
        return self.scale_step(df, scale, given, parts), self.df_step(df, given)

    cdef double scale_step(self, double df, double scale, Sums sums, Parts penalty) noexcept nogil:
        if not self.fit_scale:
            return 0
        cdef double far = sums.first, spread = sums.second, step = -INFINITY, rate
        cdef double push = 2 * far + penalty.linear + 2 * penalty.quadratic, hold = 2 / (df + 1)
        if push != 0:
            # Newton on log(push) = log(hold) is exact for small residuals and for either norm.
            rate = (4 * spread + penalty.linear + 4 * penalty.quadratic) / push
            step = log(push / hold) / max(rate, LEAST_RATE)
        cdef double limit = STEP_LIMIT if far > SMALL_RESIDUALS * hold else BOLD_STEP_LIMIT
        return max(min(step, limit), -limit, log(self.least_scale / scale))

    cdef double df_step(self, double df, Sums sums) noexcept nogil:
        if not self.fit_df:
            return 0
        cdef double far = sums.first, spread = sums.second
        # Twice the first two derivatives of the negative log-likelihood in log(df).
        cdef double common = df * (_digamma(df / 2) - _digamma((df + 1) / 2) + sums.value)
        cdef double slope = common + 1 - (df + 1) * far
        cdef double bend = common + df * df / 2 * (_trigamma(df / 2) - _trigamma((df + 1) / 2))
        bend += (df + 1) * spread - 2 * df * far
        cdef double step = -slope / max(bend, fabs(slope), DBL_MIN)
        return min(max(step, log(self.least_df / df)), log(MAX_DF / df))

    cpdef void forget(self) noexcept nogil:
        """Begin a new secant, since the problem has changed; its last gain is the first guess."""
        self.last_position = NAN

    cpdef double extrapolated(self, double before, double after) noexcept nogil:
        """Stretch a move of the scale by a secant: it and the coefficients trail each other."""
        cdef double position = log(before), move = log(after / before), secant
        if fabs(move) > SECANT_RADIUS:
            self.gain = 1
        elif not isnan(self.last_position) and move != self.last_move:
            secant = (position - self.last_position) / (self.last_move - move)
            self.gain = min(secant if secant > 0 else INFINITY, 2 * max(self.gain, 1.), MAX_GAIN)
        self.last_position, self.last_move = position, move
        cdef double extra = (max(self.gain, LEAST_GAIN) - 1) * move
        return max(after * exp(min(max(extra, -SECANT_RADIUS), SECANT_RADIUS)), self.least_scale)

    cpdef bint has_collapsed(self, double scale) noexcept nogil:
        return self.fit_scale and scale <= COLLAPSE_MARGIN * self.least_scale


cdef double _digamma(double x) noexcept nogil:
    cdef double total = 0
    while x < ASYMPTOTIC:
        total, x = total - 1 / x, x + 1
    cdef double s = 1 / (x * x)
    return total + log(x) - 0.5 / x - s * (
        1. / 12 - s * (1. / 120 - s * (1. / 252 - s * (1. / 240 - s / 132)))
    )


cdef double _trigamma(double x) noexcept nogil:
    cdef double total = 0
    while x < ASYMPTOTIC:
        total, x = total + 1 / (x * x), x + 1
    cdef double s = 1 / (x * x)
    return total + s / 2 + (1 + s * (1. / 6 - s * (1. / 30 - s * (1. / 42 - s / 30)))) / x
