"""Signs that an optimum is a poor model."""

import math

from ..problem import Point
from ..runtime.numbers import Array
from .conditions import correlations

# Standard errors by which a correlation must exceed the largest that noise would give.
_SIGNIFICANCE = 1.0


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
