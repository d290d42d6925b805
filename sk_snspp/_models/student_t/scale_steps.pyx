"""Newton steps on the logarithms of the Student-t scale and degrees of freedom."""

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, NAN, exp, fabs, isnan, log

from ..._engine.kernels.pointwise cimport RowLoss, Sums, sums_of
from ..._engine.losses.nuisance cimport Nuisance
from ..._engine.penalties.base cimport Parts
from .rows cimport DF, FAR, SCALE, SPREAD, HeavyTails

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
# The largest change of log(scale) that is extrapolated along a path.
cdef double MAX_DRIFT = 0.3
# From here on, the series below give the polygamma functions to rounding.
cdef double ASYMPTOTIC = 15


cdef class ScaleSteps(Nuisance):
    """Steps towards the least penalised negative log-likelihood, from a loss's sums alone.

    The likelihood leaves out a share `exact_share` of the rows, with residuals of zero. They add
    nothing to the sums, so those are only divided by the share that remains.
    """

    cdef readonly bint fit_scale, fit_df
    cdef readonly double least_scale, least_df
    cdef double remaining, last_position, last_move, gain
    cdef double[3] log_strengths, log_scales
    cdef Py_ssize_t n_known

    def __init__(
        self, bint fit_scale, bint fit_df, double least_scale, double least_df, double exact_share
    ):
        self.remaining = 1 - exact_share
        self.fit_scale, self.fit_df = fit_scale, fit_df
        self.least_scale, self.least_df = least_scale, least_df
        self.last_position, self.gain = NAN, 1

    def steps(self, double df, double scale, sums, penalty):
        """Return the steps for the scale and for df; `penalty` is its linear and quadratic part."""
        cdef Sums given = sums_of(sums)
        cdef Parts parts = Parts(penalty[0], penalty[1])
        return self.scale_step(df, scale, given, parts), self.df_step(df, given)

    cdef double residual(self, RowLoss loss, Sums sums, Parts penalty) noexcept nogil:
        cdef double df = loss.parameter[<int>DF]
        return max(
            fabs(self.scale_step(df, loss.unit, sums, penalty)), fabs(self.df_step(df, sums))
        )

    cdef bint step(self, RowLoss loss, Py_ssize_t which, Sums sums, Parts penalty) noexcept nogil:
        cdef double scale = loss.unit, df = loss.parameter[<int>DF]
        if which == SCALE and self.fit_scale:
            scale = self.secant(scale, scale * exp(self.scale_step(df, scale, sums, penalty)))
        elif which == DF and self.fit_df:
            df *= exp(self.df_step(df, sums))
        else:
            return False
        (<HeavyTails>loss).tune(scale, df)
        return True

    cdef double scale_step(self, double df, double scale, Sums sums, Parts penalty) noexcept nogil:
        if not self.fit_scale:
            return 0
        cdef double far = sums.statistics[<int>FAR], spread = sums.statistics[<int>SPREAD]
        cdef double step = -INFINITY, rate
        cdef double push = 2 * far + penalty.linear + 2 * penalty.quadratic
        cdef double hold = 2 * self.remaining / (df + 1)
        if push != 0:
            # Newton on log(push) = log(hold) is exact for small residuals and for either norm.
            rate = (4 * spread + penalty.linear + 4 * penalty.quadratic) / push
            step = log(push / hold) / max(rate, LEAST_RATE)
        cdef double limit = STEP_LIMIT if far > SMALL_RESIDUALS * hold else BOLD_STEP_LIMIT
        return max(min(step, limit), -limit, log(self.least_scale / scale))

    cdef double df_step(self, double df, Sums sums) noexcept nogil:
        if not self.fit_df:
            return 0
        cdef double far = sums.statistics[<int>FAR] / self.remaining
        cdef double spread = sums.statistics[<int>SPREAD] / self.remaining
        cdef double value = sums.value / self.remaining
        # Twice the first two derivatives of the negative log-likelihood in log(df).
        cdef double common = df * (_digamma(df / 2) - _digamma((df + 1) / 2) + value)
        cdef double slope = common + 1 - (df + 1) * far
        cdef double bend = common + df * df / 2 * (_trigamma(df / 2) - _trigamma((df + 1) / 2))
        bend += (df + 1) * spread - 2 * df * far
        cdef double step = -slope / max(bend, fabs(slope), DBL_MIN)
        return min(max(step, log(self.least_df / df)), log(MAX_DF / df))

    cdef void restart(self) noexcept nogil:
        """Begin a new secant, since the problem has changed; its last gain is the first guess."""
        self.last_position = NAN

    def extrapolated(self, double before, double after):
        return self.secant(before, after)

    cdef double secant(self, double before, double after) noexcept nogil:
        """Stretch a move of the scale by a secant: it and the coefficients trail each other."""
        cdef double position = log(before), move = log(after / before), ratio
        if fabs(move) > SECANT_RADIUS:
            self.gain = 1
        elif not isnan(self.last_position) and move != self.last_move:
            ratio = (position - self.last_position) / (self.last_move - move)
            self.gain = min(ratio if ratio > 0 else INFINITY, 2 * max(self.gain, 1.), MAX_GAIN)
        self.last_position, self.last_move = position, move
        cdef double extra = (max(self.gain, LEAST_GAIN) - 1) * move
        return max(after * exp(min(max(extra, -SECANT_RADIUS), SECANT_RADIUS)), self.least_scale)

    cdef void note(self, RowLoss loss, double strength) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(2):
            self.log_strengths[i] = self.log_strengths[i + 1]
            self.log_scales[i] = self.log_scales[i + 1]
        self.log_strengths[2], self.log_scales[2] = log(strength), log(loss.unit)
        self.n_known += 1

    cdef bint predict(self, RowLoss loss, double strength, double tol) noexcept nogil:
        """Extrapolate the last three scales, with the differences as a geometric sequence."""
        if not (self.fit_scale and self.n_known >= 3):
            return False
        cdef double* x = self.log_strengths
        cdef double* y = self.log_scales
        cdef double last = (y[2] - y[1]) / (x[2] - x[1]), before = (y[1] - y[0]) / (x[1] - x[0])
        cdef double drift = last * min(max(last / before, 0.5), 1.) * (log(strength) - x[2])
        if not tol < fabs(drift) < MAX_DRIFT:
            return False
        cdef double scale = max(loss.unit * exp(drift), self.least_scale)
        (<HeavyTails>loss).tune(scale, loss.parameter[<int>DF])
        return True

    cdef bint has_collapsed(self, RowLoss loss) noexcept nogil:
        return self.fit_scale and loss.unit <= COLLAPSE_MARGIN * self.least_scale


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
