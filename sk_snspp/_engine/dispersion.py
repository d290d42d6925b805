"""Estimates of the Student-t scale and degrees of freedom, renewed between iterations."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import digamma, zeta

from .common import TINY, Array
from .data import Dataset
from .losses import StudentT, Sums
from .problem import Point

DF_BOUNDS = (0.5, 100.0)
# The median absolute deviation of a standard normal variable.
NORMAL_MAD = 0.6744897501960817
# Cumulative weights this close to a half tie, whatever their rounding.
_TIE = 1e-9
# Residuals below these shares of the targets' spread and location are rounding errors.
_SPREAD_ROUNDING, _LOCATION_ROUNDING = 1e-11, 1e-14
# Below this scale, the curvature would overflow.
_SMALLEST_SCALE = 1e-120
# A scale within this factor of the least one has collapsed, whatever the rounding of exp and log.
_COLLAPSE_MARGIN = 1.001
# Near the critical df the ties still shrink the scale and pull the fit; at this multiple, little.
_TIE_MARGIN = 4
_MAX_SWEEPS = 100
# Sweeps end at this share of the tolerance, or of the scale's move, which the next step undoes.
_TOLERANCE_SHARE, _MOVE_SHARE = 1 / 4, 0.01
# The factor by which df may change per iteration, so that the coefficients can keep up.
_DF_FACTOR = math.e
# A secant is trusted for changes of log(scale) up to this, and stretches them within these bounds.
_SECANT_RADIUS, _GAIN_BOUNDS = 0.5, (0.25, 100)
# Limits on a Newton step in log(scale): it is nearly exact where the residuals are small.
_STEP_LIMIT, _BOLD_STEP_LIMIT, _SMALL_RESIDUALS = 1.0, 5.0, 0.1
# Keeps that step finite where all residuals are far out.
_LEAST_RATE = 1e-3


class Targets(NamedTuple):
    """A robust description of y.

    Attributes
    ----------
    location, spread
        The median, or zero without an intercept, and the normalised median distance from it.
    mode, tied_share
        The commonest value, or zero without an intercept, and the share of the rows that have it.
    """

    location: float
    spread: float
    mode: float
    tied_share: float

    @classmethod
    def of(cls, data: Dataset, intercept: bool) -> Self:
        y, weights = data.targets()
        values, codes = np.unique(y, return_inverse=True)
        weights = np.bincount(codes, weights / weights.sum())
        location = weighted_median(values, weights) if intercept else 0.0
        distance = np.abs(values - location)
        spread = weighted_median(distance, weights)
        if spread == 0 and distance.any():
            spread = weighted_median(distance[distance > 0], weights[distance > 0])
        mode = float(values[weights.argmax()]) if intercept else 0.0
        tied_share = float(weights[values == mode].sum())
        return cls(location, spread / NORMAL_MAD or abs(location) or 1.0, mode, tied_share)

    @property
    def least_scale(self) -> float:
        """The scale below which residuals are rounding errors."""
        rounding = _SPREAD_ROUNDING * self.spread + _LOCATION_ROUNDING * abs(self.location)
        return max(rounding, _SMALLEST_SCALE)

    @property
    def critical_df(self) -> float:
        """The df below which the likelihood grows without bound as the scale closes on the ties."""
        return self.tied_share / max(1 - self.tied_share, TINY)

    @property
    def least_df(self) -> float:
        """The lower bound on a df that is estimated along with the scale."""
        return min(max(_TIE_MARGIN * self.critical_df, DF_BOUNDS[0]), DF_BOUNDS[1])


def weighted_median(values: Array, weights: Array) -> float:
    """Return the value that halves the weight, or the mean of two that do."""
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    middle = cumulative.searchsorted(cumulative[-1] * np.array([0.5 - _TIE, 0.5 + _TIE]))
    return float(values[order[middle]].mean())


@dataclass
class Dispersion:
    """Minimises the penalised negative log-likelihood over the scale, df, or both.

    Both are found by Newton steps on their logarithms, which need only the cached residuals.
    """

    fit_scale: bool
    fit_df: bool
    least_scale: float
    least_df: float
    _last: tuple[float, float] | None = field(default=None, init=False)
    _gain: float = field(default=1.0, init=False)

    def collapsed(self, point: Point) -> bool:
        return self.fit_scale and point.problem.loss.unit <= _COLLAPSE_MARGIN * self.least_scale

    def residual(self, point: Point) -> float:
        """Return the largest relative change that a Newton step would make to either."""
        loss = point.problem.loss
        assert isinstance(loss, StudentT)
        steps = self._scale_step(point, loss, point.sums), self._df_step(loss, point.sums)
        return max(map(abs, steps))

    def update(self, point: Point, tolerance: float, extrapolate: bool) -> Point:
        """Move both to their best values for the point's coefficients."""
        if not self.residual(point) > tolerance:
            return point
        problem, sums = point.problem, point.sums
        loss = first = problem.loss
        assert isinstance(loss, StudentT)
        lowest, highest = loss.df / _DF_FACTOR, loss.df * _DF_FACTOR
        for _ in range(_MAX_SWEEPS):
            if step := self._scale_step(point, loss, sums):
                loss = self._rescaled(loss, step)
                sums = problem.data.sums(loss, point.coef)
            if df_step := self._df_step(loss, sums):
                df = min(max(loss.df * math.exp(df_step), lowest), highest)
                df_step, loss = math.log(df / loss.df), replace(loss, df=df)
                sums = problem.data.sums(loss, point.coef)
            moved = abs(math.log(loss.scale / first.unit))
            enough = max(_TOLERANCE_SHARE * tolerance, _MOVE_SHARE * min(moved, 1))
            if max(abs(step), abs(df_step)) <= enough:
                break
        if extrapolate and self.fit_scale:
            loss = self._extrapolated(loss, first.unit)
        return replace(problem, loss=loss).evaluate(point.coef)

    def _rescaled(self, loss: StudentT, step: float) -> StudentT:
        return replace(loss, scale=max(loss.scale * math.exp(step), self.least_scale))

    def _extrapolated(self, loss: StudentT, before: float) -> StudentT:
        """Take a secant step, since scale and coefficients follow each other slowly."""
        position, move = math.log(before), math.log(loss.scale / before)
        last, self._last = self._last, (position, move)
        if last is None or move == last[1] or abs(move) > _SECANT_RADIUS:
            self._gain = 1.0
        else:
            secant = (position - last[0]) / (last[1] - move)
            self._gain = min(
                secant if secant > 0 else math.inf, 2 * max(self._gain, 1), _GAIN_BOUNDS[1]
            )
        extra = (max(self._gain, _GAIN_BOUNDS[0]) - 1) * move
        return self._rescaled(loss, min(max(extra, -_SECANT_RADIUS), _SECANT_RADIUS))

    def _scale_step(self, point: Point, loss: StudentT, sums: Sums) -> float:
        if not self.fit_scale:
            return 0.0
        penalty = point.problem.unit_penalty.take(point.support).times(loss.penalty_factor)
        coef = point.coef[point.support] / loss.scale
        # The penalty is a quadratic along a ray, so two values give its derivatives.
        whole, half = penalty.value(coef), penalty.value(coef / 2)
        linear, quadratic = 4 * half - whole, 2 * whole - 4 * half
        far, spread = sums.statistics
        push, hold = 2 * far + linear + 2 * quadratic, 2 / (loss.df + 1)
        if push == 0:
            step = -math.inf
        else:
            # Newton on log(push) = log(hold) is exact for small residuals and for either norm.
            rate = (4 * spread + linear + 4 * quadratic) / push
            step = math.log(push / hold) / max(rate, _LEAST_RATE)
        limit = _STEP_LIMIT if far > _SMALL_RESIDUALS * hold else _BOLD_STEP_LIMIT
        return max(min(step, limit), -limit, math.log(self.least_scale / loss.scale))

    def _df_step(self, loss: StudentT, sums: Sums) -> float:
        if not self.fit_df:
            return 0.0
        df, (far, spread) = loss.df, sums.statistics
        # Twice the first two derivatives of the negative log-likelihood in log(df).
        common = df * (digamma(df / 2) - digamma((df + 1) / 2) + sums.value)
        slope = common + 1 - (df + 1) * far
        bend = common + df * df / 2 * (zeta(2, df / 2) - zeta(2, (df + 1) / 2))
        bend += (df + 1) * spread - 2 * df * far
        step = float(-slope / max(bend, abs(slope), TINY))
        return min(max(step, math.log(self.least_df / df)), math.log(DF_BOUNDS[1] / df))
