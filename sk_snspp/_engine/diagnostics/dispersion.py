"""Estimates of the Student-t scale and degrees of freedom, renewed between iterations."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..data import Dataset
from ..losses import Loss, StudentT, Sums
from ..optimality.scale_steps import DF_BOUNDS, ScaleSteps
from ..problem import Point
from ..runtime.numbers import TINY, Array

# The median absolute deviation of a standard normal variable.
NORMAL_MAD = 0.6744897501960817
# An estimated df starts where half of the rows may be outliers, and rises if they are not.
FIRST_DF = 1.0
# Cumulative weights this close to a half tie, whatever their rounding.
_TIE = 1e-9
# Residuals below these shares of the targets' spread and location are rounding errors.
_SPREAD_ROUNDING, _LOCATION_ROUNDING = 1e-11, 1e-14
# Below this scale, the curvature would overflow.
_SMALLEST_SCALE = 1e-120
# Near the critical df the ties still shrink the scale and pull the fit; at this multiple, little.
_TIE_MARGIN = 4
# An end of y is a bound if it holds this share of the rows, and too many to tie by chance.
_PILE_SHARE, _PILE_ROWS = 0.02, 4.5
_MAX_SWEEPS = 100
# Sweeps end at this share of the tolerance, or of the scale's move, which the next step undoes.
_TOLERANCE_SHARE, _MOVE_SHARE = 1 / 4, 0.01
# The factor by which df may change per iteration, so that the coefficients can keep up.
_DF_FACTOR = math.e


class Targets(NamedTuple):
    """A robust description of y.

    Attributes
    ----------
    location, spread
        The median, or zero without an intercept, and the normalised median distance from it.
    mode, tied_share
        The commonest value, or zero without an intercept, and the share of the rows that have it.
    ends, end_shares
        The least and the greatest value, and the shares of the rows that have them.
    """

    location: float
    spread: float
    mode: float
    tied_share: float
    ends: Array
    end_shares: Array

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
        spread = spread / NORMAL_MAD or abs(location) or 1.0
        return cls(location, spread, mode, tied_share, values[[0, -1]], weights[[0, -1]])

    def bounds(self, n_samples: float) -> Array:
        """Return the floor and the ceiling on which y piles up, each infinite if there is none."""
        is_piled = self.end_shares >= max(_PILE_SHARE, _PILE_ROWS / n_samples)
        return np.where(is_piled, self.ends, [-np.inf, np.inf])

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


@dataclass(frozen=True)
class Dispersion:
    """Which of the scale and df are estimated, and their lower bounds."""

    fit_scale: bool
    fit_df: bool
    least_scale: float
    least_df: float

    def steps(self) -> ScaleSteps:
        """Return the state of a new search for them."""
        return ScaleSteps(self.fit_scale, self.fit_df, self.least_scale, self.least_df)


def dispersion_residual(point: Point, steps: ScaleSteps) -> float:
    """Return the largest relative change that a Newton step would make to the scale or df."""
    return max(map(abs, _steps(point, steps, point.problem.loss, point.sums)))


def update_dispersion(
    point: Point, steps: ScaleSteps, tolerance: float, extrapolate: bool
) -> Point:
    """Move both to their best values for the point's coefficients, from the cached residuals."""
    if not dispersion_residual(point, steps) > tolerance:
        return point
    problem, sums = point.problem, point.sums
    loss = first = problem.loss
    assert isinstance(loss, StudentT)
    lowest, highest = loss.df / _DF_FACTOR, loss.df * _DF_FACTOR
    for _ in range(_MAX_SWEEPS):
        if step := _steps(point, steps, loss, sums)[0]:
            loss = replace(loss, scale=max(loss.scale * math.exp(step), steps.least_scale))
            sums = problem.data.sums(loss, point.coef)
        if df_step := _steps(point, steps, loss, sums)[1]:
            df = min(max(loss.df * math.exp(df_step), lowest), highest)
            df_step, loss = math.log(df / loss.df), replace(loss, df=df)
            sums = problem.data.sums(loss, point.coef)
        moved = abs(math.log(loss.scale / first.unit))
        enough = max(_TOLERANCE_SHARE * tolerance, _MOVE_SHARE * min(moved, 1))
        if max(abs(step), abs(df_step)) <= enough:
            break
    if extrapolate and steps.fit_scale:
        loss = replace(loss, scale=steps.extrapolated(first.unit, loss.scale))
    return replace(problem, loss=loss).evaluate(point.coef)


def _steps(point: Point, steps: ScaleSteps, loss: Loss, sums: Sums) -> tuple[float, float]:
    assert isinstance(loss, StudentT)
    linear, quadratic = point.unit_parts
    factor = loss.penalty_factor / loss.scale
    return steps.steps(
        loss.df, loss.scale, sums, (factor * linear, factor * quadratic / loss.scale)
    )
