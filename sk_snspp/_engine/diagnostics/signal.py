"""Signs that an optimum is a poor model.

Among p columns of noise on n rows, the largest correlation with the slopes is about
sqrt(2 log(p) / n). A feature has signal if it exceeds that by a standard error, 1 / sqrt(n).
"""

import math

from ..problem import Point
from ..runtime.numbers import Array
from .conditions import correlations

# Standard errors by which a correlation must exceed the largest that noise would give.
_SIGNIFICANCE = 1.0
# With this many rows per column, even no penalty overfits little.
_TALL = 10


def has_signal(point: Point) -> Array:
    """Mark the features that correlate with the slopes beyond chance, whatever their units."""
    data = point.problem.data
    chance = math.sqrt(2 * math.log(data.n_columns)) + _SIGNIFICANCE
    return correlations(point) > chance / math.sqrt(data.n_effective)


def may_gain(point: Point) -> bool:
    """Whether a weaker penalty could still let in a feature that matters.

    Among collinear columns such a feature need not correlate with the slopes. So on a tall table,
    where weak penalties are cheap, any feature counts whose units have kept it from being tried.
    """
    data, penalty = point.problem.data, point.problem.penalty
    if has_signal(point).any():
        return True
    is_unused = ~point.coef[:-1].any(axis=1)
    is_unused[data.columns.blank] = False
    noise = data.columns.scale * math.sqrt(point.sums.squared_slope / data.n_effective)
    is_tall = data.n_effective > _TALL * data.n_columns
    return bool(is_tall and (is_unused & (penalty.threshold > noise)).any())
