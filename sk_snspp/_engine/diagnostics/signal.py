"""Signs that an optimum is a poor model."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..data import LocalDataset
from ..losses import StudentT
from ..newton import Experience, primal_newton
from ..problem import Point
from ..runtime.clock import Clock
from ..runtime.numbers import Array
from ..screening import WorkingSet
from .conditions import correlations
from .dispersion import NORMAL_MAD, weighted_median

# Standard errors by which a correlation must exceed the largest that noise would give.
_SIGNIFICANCE = 1.0
# Degrees of freedom per row: below the first a fit is safe, and from the second it interpolates.
_SAFE_SHARE, _INTERPOLATING_SHARE = 1 / 3, 0.8
# Between them, it does if 95% intervals would cover less than this share of left-out rows.
_NOMINAL_COVERAGE, _LEAST_COVERAGE = 0.95, 0.8
# Random vectors that estimate a trace to a few percent.
_N_PROBES = 4
# A residual this many robust deviations from the median is a gross outlier.
_GROSS = 6
# Outliers have taken hold of a scale that is this many robust deviations.
_INFLATED = 2


def has_signal(point: Point) -> Array:
    """Mark the features that correlate with the slopes beyond chance, whatever their units."""
    data = point.problem.data
    chance = math.sqrt(2 * math.log(data.n_columns)) + _SIGNIFICANCE
    return correlations(point) > chance / math.sqrt(data.n_effective)


def is_empty(point: Point) -> bool:
    """Whether there are penalised features, and none is used."""
    penalty = point.problem.penalty
    is_unused = len(point.support) == 0 or penalty.take(point.support).unpenalized.all()
    return bool(is_unused and not penalty.unpenalized.all())


def is_empty_by_units(point: Point) -> bool:
    """Whether no penalised feature is used, though a real one would be at unit scale."""
    if not is_empty(point):
        return False
    penalty, scale = point.problem.penalty, point.problem.data.columns.scale
    gradient = point.gradient[:-1]
    stays_out = penalty.dual_norm(gradient) <= penalty.threshold
    would_enter = penalty.dual_norm(gradient / scale[:, None]) > penalty.threshold
    return bool((stays_out & would_enter & has_signal(point)).any())


def interpolating_degrees_of_freedom(point: Point) -> float:
    """Return the degrees of freedom of a Student-t fit if it nearly interpolates, and else 0."""
    data, loss = point.problem.data, point.problem.loss
    assert isinstance(loss, StudentT)
    if point.n_nonzero < _SAFE_SHARE * data.n_effective:
        return 0.0
    used = _degrees_of_freedom(point)
    share = used / data.n_effective
    if not _SAFE_SHARE <= share < _INTERPOLATING_SHARE:
        return used * (share >= _INTERPOLATING_SHARE)
    # As in generalised cross-validation, leaving a row out enlarges its residual by this factor.
    residuals, weights = data.targets((loss, point.coef))
    half_width = loss.scale * stdtrit(loss.df, (1 + _NOMINAL_COVERAGE) / 2)
    coverage = np.average(np.abs(residuals) / (1 - share) < half_width, weights=weights)
    return used if coverage < _LEAST_COVERAGE else 0.0


def _degrees_of_freedom(point: Point) -> float:
    """Estimate the trace of the hat matrix; for the lasso that is the number of coefficients."""
    problem, data = point.problem, point.problem.data
    if problem.penalty.is_polyhedral:
        return float(min(point.n_nonzero + problem.intercept, data.n_rows))
    working_set = WorkingSet.standardized(problem, point.support)
    loss = problem.loss.positively_curved
    coef, batch = working_set.coef(point), data.spaced_rows(data.n_rows, working_set.selection)
    roots = np.sqrt(loss.evaluate(batch.X.matvec(coef), batch.y, batch.weights).curvature.diagonal)
    newton = primal_newton(batch, 1, Experience(data.budget), Clock())
    newton.start(loss.kernel, working_set.penalty, coef)
    rng, total = np.random.default_rng(0), 0.0
    for _ in range(_N_PROBES):
        rhs = batch.X.rmatvec(roots * rng.choice([-1.0, 1.0], roots.shape))
        total += float(np.vdot(rhs, newton.exact_step(-rhs, is_bounded=False)))
    return total / _N_PROBES


class Outliers(NamedTuple):
    """The share of the rows whose residuals at a point lie beyond `reach` from `center`."""

    point: Point
    share: float
    center: float
    reach: float

    def inliers(self) -> Array:
        """Mark the other rows, of data that is in memory."""
        problem = self.point.problem
        assert isinstance(problem.data, LocalDataset)
        residuals = problem.data.partition.residuals(problem.loss, self.point.coef)
        return np.abs(residuals - self.center) <= self.reach


def unresisted_outliers(point: Point) -> Outliers | None:
    """Return the gross outliers if they have broken a Student-t fit down."""
    loss = point.problem.loss
    assert isinstance(loss, StudentT)
    residuals, weights = point.problem.data.targets((loss, point.coef))
    center = weighted_median(residuals, weights)
    distance = np.abs(residuals - center)
    deviation = weighted_median(distance, weights) / NORMAL_MAD
    share = float(np.average(distance > _GROSS * deviation, weights=weights))
    is_broken = share > 1 / (loss.df + 1) and loss.scale > _INFLATED * deviation
    return Outliers(point, share, center, _GROSS * deviation) if is_broken else None
