"""What a point's gradient says about its distance to the optimum."""

import math
from typing import NamedTuple

import numpy as np

from ..losses.nuisance import Nuisance
from ..problem import Point
from ..runtime.numbers import TINY, Array

# The estimate of the rounding is rough, and a line search needs a decrease well above it.
_ROUNDING_MARGIN = 1e3


class Certificate(NamedTuple):
    """What is compared with the tolerance, and the duality gap, which may be NaN."""

    optimality: float
    gap: float


def certify(point: Point, nuisance: Nuisance | None = None) -> Certificate:
    """Judge a point on all features, and the loss's parameters if a `nuisance` estimates them."""
    problem = point.problem
    given = point.coef, point.gradient, point.sums, problem.loss, problem.penalty, point.noise
    return Certificate(*problem.certifier.certify(*given, nuisance))


def separates(point: Point) -> bool:
    """Whether the point's unpenalised part alone lowers every row's loss for ever."""
    problem, loss = point.problem, point.problem.loss
    if not loss.lacks_optimum(point.sums):
        return False
    is_loose = np.broadcast_to(problem.penalty.take(point.support).unpenalized, len(point.support))
    if is_loose.all() and problem.data.offset_mean is None:
        return True
    if not is_loose.any():
        return False
    coef = point.coef.copy()
    coef[point.support[~is_loose]] = 0
    return loss.lacks_optimum(problem.data.sums(problem.loss, coef, with_offset=False))


def is_at_rounding(point: Point) -> bool:
    """Whether a step on any one coefficient would gain too little to be told from rounding."""
    return residual(point) ** 2 * point.sums.value <= _ROUNDING_MARGIN * point.noise


def residual(point: Point) -> float:
    """Return the largest violation of the first-order conditions, free of units."""
    problem = point.problem
    given = point.coef, point.gradient, point.sums, problem.loss, problem.penalty
    return problem.certifier.first_order_residual(*given)


def correlations(point: Point) -> Array:
    """Return each feature's correlation with the slopes, as far as its sign constraint allows."""
    problem, columns = point.problem, point.problem.data.columns
    gradient = point.gradient[:-1] - problem.intercept * columns.mean[:, None] * point.gradient[-1]
    sizes = problem.penalty.dual_norm(gradient / columns.scale[:, None])
    return sizes / max(math.sqrt(point.sums.squared_slope), TINY)
