"""How far a point is from optimal: the duality gap where one exists, else a residual."""

import math
from typing import NamedTuple

import numpy as np

from .common import EPS, TINY, Array
from .losses import ClassificationLoss
from .problem import Point

# At an exact fit the slopes vanish with the gradient, so this share of the null's is their floor.
_LEAST_SLOPE = 1e-6


class Certificate(NamedTuple):
    """What is compared with the tolerance, and the duality gap, which may be NaN."""

    optimality: float
    gap: float


def certify(point: Point) -> Certificate:
    """Judge a point on all features."""
    loss = point.problem.loss
    if isinstance(loss, ClassificationLoss) and not point.problem.penalty.unpenalized.any():
        gap = duality_gap(point, loss)
        return Certificate(gap and gap / point.objective, gap)
    return Certificate(residual(point), math.nan)


def separates(point: Point) -> bool:
    """Whether the point classifies every row rightly at no cost, so that no optimum exists."""
    loss = point.problem.loss
    if not isinstance(loss, ClassificationLoss) or not loss.separates(point.sums):
        return False
    return bool(point.problem.penalty.take(point.support).unpenalized.all())


def duality_gap(point: Point, loss: ClassificationLoss) -> float:
    """Bound the objective's distance to its optimum, without another pass over the rows.

    The dual point is the model's probabilities, moved twice: towards constant probabilities until
    the slopes sum to zero, as an intercept demands, and towards the labels until the penalty
    admits its gradient. Both moves are linear, so that gradient follows from two known ones.
    """
    problem, features = point.problem, point.support
    gradient, mean_slope = point.gradient[:-1], point.gradient[-1]
    alignment = np.vdot(gradient[features], point.coef[features]) + mean_slope @ point.coef[-1]

    share = entropy = 0.0
    if problem.intercept:
        share, slope, entropy = loss.balance(mean_slope)
        mixed = problem.data.columns.mean[:, None] * slope
        mixed += problem.null.gradient[:-1]
        mixed -= gradient
        mixed *= share
        gradient = np.add(mixed, gradient, out=mixed)

    violators = _violators(point, gradient)
    noise = 4 * EPS * math.sqrt(point.sums.squared_slope) * problem.data.columns.scale[violators]
    dual = max(
        (1 - share) * loss.entropy_bound(point.sums, float(alignment), shrink)
        + share * shrink * entropy
        - conjugate
        for shrink, conjugate in problem.penalty.take(violators).dual_candidates(
            gradient[violators], noise
        )
    )
    # No loss or penalty is negative, so zero is a bound as well.
    return max(point.objective - max(dual, 0.0), 0.0) + point.noise / 8


def residual(point: Point) -> float:
    """Return the largest violation of the first-order conditions, free of units.

    Each feature's violation is divided by its scale and by the root mean square of the slopes:
    without a penalty, that is the correlation of the feature with the slopes.
    """
    problem, columns = point.problem, point.problem.data.columns
    gradient, mean_slope = point.gradient[:-1], point.gradient[-1]
    worst = 0.0
    if problem.intercept:
        gradient = gradient - columns.mean[:, None] * mean_slope
        worst = np.abs(mean_slope).max()
    features = _violators(point, gradient, point.support)
    steepest = problem.penalty.take(features).subgradient(point.coef[features], gradient[features])
    worst = np.max(np.abs(steepest) / columns.scale[features, None], initial=worst)

    null = problem.null
    floor = _LEAST_SLOPE * math.sqrt(null.sums.squared_slope) * null.loss.unit / problem.loss.unit
    return float(worst and worst / np.float64(max(math.sqrt(point.sums.squared_slope), floor)))


def correlations(point: Point) -> Array:
    """Return each feature's correlation with the slopes, as far as its sign constraint allows."""
    problem, columns = point.problem, point.problem.data.columns
    gradient = point.gradient[:-1] - problem.intercept * columns.mean[:, None] * point.gradient[-1]
    sizes = problem.penalty.dual_norm(gradient / columns.scale[:, None])
    return sizes / max(math.sqrt(point.sums.squared_slope), TINY)


def _violators(point: Point, gradient: Array, also: Array | None = None) -> Array:
    """List the features for which zero is not optimal under `gradient`, along with any others."""
    penalty = point.problem.penalty
    chosen = ~(penalty.dual_norm(gradient) <= penalty.threshold)
    if also is not None:
        chosen[also] = True
    return chosen.nonzero()[0]
