"""Signs that a Student-t optimum is a poor model: near interpolation, and heavy or skewed tails.

A fit with k degrees of freedom on n rows has leave-one-out residuals of about r / (1 - k / n), as
in generalised cross-validation (Craven and Wahba, 1979). Tails are measured in robust deviations,
median |r - median r| / 0.6745, which is the standard deviation for normal residuals r.
"""

from functools import partial
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np
from scipy.special import stdtrit

from ..._engine.data import Partition
from ..._engine.diagnostics.freedom import degrees_of_freedom
from ..._engine.losses import Loss
from ..._engine.problem import Point
from ..._engine.runtime.numbers import Array
from .loss import loss_at
from .outline import NORMAL_MAD, weighted_median

# Degrees of freedom per row: below the first a fit is safe, and from the second it interpolates.
SAFE_SHARE, _INTERPOLATING_SHARE = 1 / 3, 0.8
# Between them, it does if 95% intervals would cover less than this share of left-out rows.
_NOMINAL_COVERAGE, _LEAST_COVERAGE = 0.95, 0.8
# A residual this many robust deviations from the median is a gross outlier.
_GROSS = 6
# Outliers have taken hold of a scale that is this many robust deviations.
_INFLATED = 2
# Normal noise all but never lies this many deviations out.
_FAR = 3
# A tail is long if it has this share of the rows out there, and this many times the other's.
_SKEWED_SHARE, _LOPSIDED = 0.15, 2.5
# A long tail is full if this share of its rows are not gross outliers.
_FULL_SHARE = 0.2
# Intervals that miss more than this share of the very rows that were fitted are of no use.
_MOST_MISSED = 0.1
# A model that explains this share of the variance, tails included, has not lost its signal to them.
_GOOD_FIT = 0.5


def residuals_at(point: Point) -> Array:
    """Return the residuals of all rows."""
    return np.concatenate(point.problem.data.map(partial(_residuals, loss_at(point), point.coef)))


def _spaced_residuals(point: Point) -> tuple[Array, Array]:
    return point.problem.data.spaced(partial(_residuals, loss_at(point), point.coef))


def _residuals(loss: Loss, coef: Array, partition: Partition) -> Array:
    return partition.targets.net - partition.predictions(loss, coef)[:, 0]


class Interpolation(NamedTuple):
    """The degrees of freedom that a fit spends, and whether its intervals are too narrow."""

    used: float
    is_narrow: bool


def interpolation(point: Point, n: float) -> Interpolation | None:
    """Describe the fit to rows that are worth `n`, if it nearly interpolates."""
    if point.n_nonzero < SAFE_SHARE * n or (used := degrees_of_freedom(point)) < SAFE_SHARE * n:
        return None
    # Leaving a row out divides its residual by about 1 - used / n.
    residuals, weights = _spaced_residuals(point)
    is_covered = np.abs(residuals) < _half_width(point) * max(1 - used / n, 1 / n)
    is_narrow = bool(np.average(is_covered, weights=weights) < _LEAST_COVERAGE)
    return Interpolation(used, is_narrow) if is_narrow or used >= _INTERPOLATING_SHARE * n else None


def _half_width(point: Point) -> float:
    loss = loss_at(point)
    return float(loss.scale * stdtrit(loss.df, (1 + _NOMINAL_COVERAGE) / 2))


class Tails(NamedTuple):
    """The shares of the rows that lie far out, in robust deviations from the median residual.

    Attributes
    ----------
    gross
        Beyond `_GROSS` deviations, on either side.
    far, shoulder
        Each a pair, for the lower and the upper tail: beyond `_FAR` deviations, and between that
        and `_GROSS`.
    missed
        Outside the fit's 95% intervals.
    explained
        The R^2 of the fit.
    is_inflated
        Whether outliers have taken hold of the scale.
    """

    gross: float
    far: Array
    shoulder: Array
    missed: float
    explained: float
    is_inflated: bool

    @classmethod
    def at(cls, point: Point) -> Self:
        residuals, weights = _spaced_residuals(point)
        weights, centered = weights / weights.sum(), residuals - weighted_median(residuals, weights)
        deviation = weighted_median(np.abs(centered), weights) / NORMAL_MAD
        sides = np.array([-centered, centered])
        far, gross = ((sides > reach * deviation) @ weights for reach in (_FAR, _GROSS))
        missed = float((np.abs(residuals) > _half_width(point)) @ weights)
        is_inflated = loss_at(point).scale > _INFLATED * deviation
        y, _ = point.problem.data.spaced(attrgetter("targets.net"))
        explained = 1 - float(weights @ residuals**2 / (weights @ (y - weights @ y) ** 2))
        return cls(float(gross.sum()), far, far - gross, missed, explained, is_inflated)

    @property
    def is_skewed(self) -> bool:
        """Whether one tail is long and full; gross errors would leave a gap before them."""
        long = int(self.far.argmax())
        is_lopsided = self.far[long] >= max(_SKEWED_SHARE, _LOPSIDED * self.far[1 - long])
        is_full = self.shoulder[long] >= _FULL_SHARE * self.far[long]
        return bool(is_lopsided and is_full and self.explained < _GOOD_FIT)

    @property
    def outgrow_a_pile(self) -> bool:
        """Whether the fit misses the rows above the least y, given that many rows tie there."""
        is_missed = self.missed > _MOST_MISSED or self.far[1] > _SKEWED_SHARE or self.explained < 0
        return bool(is_missed and self.explained < _GOOD_FIT)
