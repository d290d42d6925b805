"""The Student-t loss, log(1 + u) with u = (z - y)^2 / (df scale^2) at a prediction z.

It is 2 / (df + 1) times the negative log-density, less a constant. With q = u / (1 + u), its
curvature is 2 (1 - q) (1 - 2 q) / (df scale^2), which is negative for u > 1.

`ScaleSteps` takes Newton steps on the logarithms of the scale s and the degrees of freedom v. With
means over the rows, the penalised likelihood (Lange, Little and Taylor, 1989) is stationary where

    2 mean(q) + R1 + 2 R2 = 2 / (v + 1),
    v (digamma(v / 2) - digamma((v + 1) / 2) + mean(log(1 + u))) + 1 = (v + 1) mean(q).

R1 and R2 are the parts of the penalty that are linear and quadratic in the coefficients over s.
`scale_step` solves the first equation for s, and `df_step` the second for v.
"""

import numpy as np
from scipy.special import betaln

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, M_E, NAN, exp, fabs, isnan, log, sqrt

from ..._engine.kernels.simd cimport cloned, log1p_positive
from ..._engine.objective.loss cimport Chunk, Loss, Nuisance, Profile, Sums
from ..._engine.objective.penalty cimport Parts

# The statistics: with q = u / (1 + u), they are q and q (1 - q).
cdef enum:
    FAR, SPREAD

# The loss's parameters.
cdef enum:
    SCALE, DF

# The default degrees of freedom, to which `alpha` refers if they are estimated.
BASE_DF = 4.0
cdef double BASE = BASE_DF
# Where the loss is concave, Newton uses this share of the tightest majorant's curvature.
cdef double CURVATURE_FLOOR = 0.02
DF_BOUNDS = (0.5, 100.0)
cdef double MAX_DF = DF_BOUNDS[1]
# Sweeps end at a step under the first fraction of the tolerance, or the second of the move so far:
# the next change of the coefficients would undo anything finer.
cdef double SETTLED = 0.25, UNDONE = 0.01
# The factor by which df may change per iteration, so that the coefficients can keep up.
cdef double DF_FACTOR = M_E
# The most that a secant stretches a step of df.
cdef double MOST_STRETCH = 30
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


def log_normalizer(df):
    """Return the logarithm of what divides the Student-t density of scale one."""
    return betaln(df / 2, 0.5) + np.log(df) / 2


cdef cloned _fill(
    const double* z, const double* y, int n, double inverse, double floor, Chunk* out
) noexcept nogil:
    cdef int i
    cdef double r, weight, q, ratio
    for i in range(n):
        # Here r^2 = u and weight = 1 - q; `ratio` is the curvature over the majorant's.
        r = (z[i] - y[i]) * inverse
        weight = 1 / (1 + r * r)
        q = r * weight * r
        ratio = weight - q
        out.slope[i] = 2 * r * weight * inverse
        out.curvature[i] = 2 * weight * inverse * inverse * (ratio if ratio > floor else floor)
        out.value[i] = log1p_positive(r * r)
        out.statistics[<int>FAR][i] = q
        out.statistics[<int>SPREAD][i] = q * weight


cdef class HeavyTails(Loss):
    """log(1 + u), where u = residual^2 / (df * scale^2).

    `location` and `spread` describe y, robustly. `dispersion` has the arguments of `ScaleSteps`, or
    is None if nothing is being estimated; `free_df` says that df is to be, now or later. The
    curvature is kept above `curvature_floor` times that of the tightest quadratic majorant, so a
    floor of -1 leaves it exact.
    """

    cdef readonly double df, scale, width, spread
    cdef readonly bint free_df
    cdef readonly object dispersion
    cdef double floor
    cdef HeavyTails floored

    def __init__(
        self, *, double df, double scale, double location=0, double spread=1, bint free_df=False,
        dispersion=None, double curvature_floor=-1,
    ):
        self.n_parameters, self.free_df, self.floor = 2, free_df, curvature_floor
        self.spread, self.dispersion, self.null_intercept = spread, dispersion, np.array([location])
        self.tune(scale, df)
        self.smoothness = 2 / self.width / self.width
        # The curvature falls to -smoothness / 8; the margin makes the sum strictly convex.
        self.weak_convexity = 1.001 * self.smoothness / 8

    @property
    def positively_curved(self):
        if self.floored is None:
            self.floored = self.replace(curvature_floor=CURVATURE_FLOOR)
        return self.floored

    def nuisance(self):
        return ScaleSteps(*self.dispersion) if self.dispersion else None

    def with_parameters(self, parameters):
        scale, df = map(float, parameters)
        return self if (scale, df) == (self.scale, self.df) else self.replace(scale=scale, df=df)

    def fixed_at(self, parameters):
        return self.with_parameters(parameters).replace(dispersion=None)

    def merit(self, double objective):
        """Return the penalised negative log-likelihood, on the objective's scale at `BASE_DF`."""
        if not self.free_df:
            return objective
        if self.dispersion and self.dispersion.exact_share:
            objective -= self.constant
            objective = self.constant + objective / (1 - self.dispersion.exact_share)
        excess = float(log_normalizer(self.df) - log_normalizer(BASE))
        return (objective * (self.df + 1) + 2 * excess) / (BASE + 1)

    cdef void tune(self, double scale, double df) noexcept nogil:
        """Set the parameters, and the penalty's factors that follow from them.

        The penalty applies to coefficients over the scale. If df is estimated, it is multiplied by
        (BASE_DF + 1) / (df + 1), which keeps its weight against the log-likelihood fixed.
        """
        self.scale, self.df = self.parameter[<int>SCALE], self.parameter[<int>DF] = scale, df
        self.unit, self.width, self.constant = scale, sqrt(df) * scale, 2 / (df + 1) * log(scale)
        self.linear_factor = ((BASE + 1) / (df + 1) if self.free_df else 1) / scale
        self.quadratic_factor = self.linear_factor / scale

    cdef void slope(
        self, const double* prediction, Py_ssize_t n_outputs, double y, double* out
    ) noexcept nogil:
        cdef double r = (prediction[0] - y) / self.width
        out[0] = 2 * r / (1 + r * r) / self.width

    cdef void fill(self, const double* z, const double* y, int n, Chunk* out) noexcept nogil:
        _fill(z, y, n, 1 / self.width, self.floor, out)


cdef class ScaleSteps(Nuisance):
    """Steps towards the least penalised negative log-likelihood, from a loss's sums alone.

    The likelihood leaves out a share `exact_share` of the rows, with residuals of zero. They add
    nothing to the sums, so those are only divided by the share that remains.
    """

    cdef bint fit_scale, fit_df
    cdef double least_scale, least_df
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

    cdef double residual(self, Loss loss, Sums sums, Parts penalty) noexcept nogil:
        cdef double df = loss.parameter[<int>DF]
        return max(
            fabs(self.scale_step(df, loss.unit, sums, penalty)), fabs(self.df_step(df, sums))
        )

    cdef int sweep(
        self, Profile profile, double tolerance, Py_ssize_t max_sweeps, bint extrapolates
    ) except -1 nogil:
        cdef double first_scale = profile.loss.unit, first_df = profile.loss.parameter[<int>DF]
        cdef double scale = first_scale, df = first_df, step, df_step, moved
        cdef double lowest = max(df / DF_FACTOR, self.least_df)
        cdef double highest = min(df * DF_FACTOR, MAX_DF)
        cdef double last_df = df, last_step = NAN, stretch
        cdef Py_ssize_t count
        extrapolates = extrapolates and self.fit_scale
        for count in range(1, max_sweeps + 1):
            _move_to(profile, scale, df)
            step, df_step = self.scale_step(df, scale, profile.sums, profile.penalty), 0
            scale = max(scale * exp(step), self.least_scale)
            if extrapolates and count == max_sweeps:
                # No sweep follows, so df should answer the scale that will be kept.
                scale, extrapolates = self.secant(first_scale, scale), False
            if self.fit_df:
                _move_to(profile, scale, df)
                df_step = self.df_step(df, profile.sums)
                # The scale follows each move of df, so Newton's steps at a fixed one fall short.
                stretch = log(df / last_df) / (last_step - df_step)
                stretch = min(stretch, MOST_STRETCH) if stretch > 1 else 1
                last_df, last_step = df, df_step
                df = min(max(df * exp(stretch * df_step), lowest), highest)
                df_step = log(df / last_df)
            moved = min(max(fabs(log(scale / first_scale)), fabs(log(df / first_df))), 1.)
            if max(fabs(step), fabs(df_step)) <= max(SETTLED * tolerance, UNDONE * moved):
                break
        if extrapolates:
            scale = self.secant(first_scale, scale)
        (<HeavyTails>profile.loss).tune(scale, df)
        return 0

    cdef double scale_step(self, double df, double scale, Sums sums, Parts penalty) noexcept nogil:
        if not self.fit_scale:
            return 0
        cdef double mean_q = sums.statistics[<int>FAR], mean_q_1mq = sums.statistics[<int>SPREAD]
        cdef double step = -INFINITY, rate
        cdef double left = 2 * mean_q + penalty.linear + 2 * penalty.quadratic
        cdef double right = 2 * self.remaining / (df + 1)
        if left != 0:
            # Newton on log(left) = log(right) is exact for small residuals and for either norm.
            rate = (4 * mean_q_1mq + penalty.linear + 4 * penalty.quadratic) / left
            step = log(left / right) / max(rate, LEAST_RATE)
        cdef double limit = STEP_LIMIT if mean_q > SMALL_RESIDUALS * right else BOLD_STEP_LIMIT
        return max(min(step, limit), -limit, log(self.least_scale / scale))

    cdef double df_step(self, double df, Sums sums) noexcept nogil:
        if not self.fit_df:
            return 0
        cdef double mean_q = sums.statistics[<int>FAR] / self.remaining
        cdef double mean_q_1mq = sums.statistics[<int>SPREAD] / self.remaining
        cdef double value = sums.value / self.remaining
        # Twice the first two derivatives of the negative log-likelihood in log(df).
        cdef double common = df * (_digamma(df / 2) - _digamma((df + 1) / 2) + value)
        cdef double slope = common + 1 - (df + 1) * mean_q
        cdef double curvature = common + df * df / 2 * (_trigamma(df / 2) - _trigamma((df + 1) / 2))
        curvature += (df + 1) * mean_q_1mq - 2 * df * mean_q
        cdef double step = -slope / max(curvature, fabs(slope), DBL_MIN)
        return min(max(step, log(self.least_df / df)), log(MAX_DF / df))

    cdef void restart(self) noexcept nogil:
        """Begin a new secant, since the problem has changed; its last gain is the first guess."""
        self.last_position = NAN

    cdef double secant(self, double before, double after) noexcept nogil:
        """Lengthen a move of log(scale) by the secant method.

        Alternating between the scale and the coefficients is a fixed-point iteration, which by
        itself converges only linearly.
        """
        cdef double position = log(before), move = log(after / before), ratio
        if fabs(move) > SECANT_RADIUS:
            self.gain = 1
        elif not isnan(self.last_position) and move != self.last_move:
            ratio = (position - self.last_position) / (self.last_move - move)
            self.gain = min(ratio if ratio > 0 else INFINITY, 2 * max(self.gain, 1.), MAX_GAIN)
        self.last_position, self.last_move = position, move
        cdef double extra = (max(self.gain, LEAST_GAIN) - 1) * move
        return max(after * exp(min(max(extra, -SECANT_RADIUS), SECANT_RADIUS)), self.least_scale)

    cdef void note(self, Loss loss, double strength) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(2):
            self.log_strengths[i] = self.log_strengths[i + 1]
            self.log_scales[i] = self.log_scales[i + 1]
        self.log_strengths[2], self.log_scales[2] = log(strength), log(loss.unit)
        self.n_known += 1

    cdef bint predict(self, Loss loss, double strength, double tol) noexcept nogil:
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

    cdef bint has_collapsed(self, Loss loss) noexcept nogil:
        return self.fit_scale and loss.unit <= COLLAPSE_MARGIN * self.least_scale


cdef int _move_to(Profile profile, double scale, double df) except -1 nogil:
    if scale == profile.loss.unit and df == profile.loss.parameter[<int>DF]:
        return 0
    (<HeavyTails>profile.loss).tune(scale, df)
    return profile.evaluate()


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
