"""Signs that a Student-t optimum is a poor model."""

from functools import partial
from typing import NamedTuple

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
_SAFE_SHARE, _INTERPOLATING_SHARE = 1 / 3, 0.8
# Between them, it does if 95% intervals would cover less than this share of left-out rows.
_NOMINAL_COVERAGE, _LEAST_COVERAGE = 0.95, 0.8
# A residual this many robust deviations from the median is a gross outlier.
_GROSS = 6
# Outliers have taken hold of a scale that is this many robust deviations.
_INFLATED = 2


def residuals_at(point: Point) -> Array:
    """Return the residuals of all rows."""
    return np.concatenate(point.problem.data.map(partial(_residuals, loss_at(point), point.coef)))


def _spaced_residuals(point: Point) -> tuple[Array, Array]:
    return point.problem.data.spaced(partial(_residuals, loss_at(point), point.coef))


def _residuals(loss: Loss, coef: Array, partition: Partition) -> Array:
    return partition.targets.net - partition.predictions(loss, coef)[:, 0]


def interpolating_degrees_of_freedom(point: Point) -> float:
    """Return the degrees of freedom of a Student-t fit if it nearly interpolates, and else 0."""
    data, loss = point.problem.data, loss_at(point)
    if point.n_nonzero < _SAFE_SHARE * data.n_effective:
        return 0.0
    used = degrees_of_freedom(point)
    share = used / data.n_effective
    if not _SAFE_SHARE <= share < _INTERPOLATING_SHARE:
        return used * (share >= _INTERPOLATING_SHARE)
    # As in generalised cross-validation, leaving a row out enlarges its residual by this factor.
    residuals, weights = _spaced_residuals(point)
    half_width = loss.scale * stdtrit(loss.df, (1 + _NOMINAL_COVERAGE) / 2)
    coverage = np.average(np.abs(residuals) / (1 - share) < half_width, weights=weights)
    return used if coverage < _LEAST_COVERAGE else 0.0


class Outliers(NamedTuple):
    """The share of the rows whose residuals at a point lie beyond `reach` from `center`."""

    point: Point
    share: float
    center: float
    reach: float

    def inliers(self) -> Array:
        """Mark the other rows."""
        return np.abs(residuals_at(self.point) - self.center) <= self.reach


def unresisted_outliers(point: Point) -> Outliers | None:
    """Return the gross outliers if they have broken a Student-t fit down."""
    loss = loss_at(point)
    residuals, weights = _spaced_residuals(point)
    center = weighted_median(residuals, weights)
    distance = np.abs(residuals - center)
    deviation = weighted_median(distance, weights) / NORMAL_MAD
    share = float(np.average(distance > _GROSS * deviation, weights=weights))
    is_broken = share > 1 / (loss.df + 1) and loss.scale > _INFLATED * deviation
    return Outliers(point, share, center, _GROSS * deviation) if is_broken else None
