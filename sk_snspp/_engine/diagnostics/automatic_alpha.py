"""A strength for the lasso that needs no search.

For n rows and p standardised columns, and per unit of noise in the slopes,

    alpha = 0.45 sqrt(2 log(p) / n) min(sqrt(2 p / n), 1).

The first root is the universal threshold of Donoho and Johnstone (1994).
"""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ..data import Partition
from ..losses import Loss
from ..matrices import Matrix
from ..problem import Point, Problem
from ..runtime.numbers import Array, indices
from ..screening import WorkingSet

# The universal threshold keeps out all noise, and much signal. This share of it predicts best
# among those whose intervals keep their coverage on wide data.
_SHARE = 0.45
# With more rows per column than this, noise does little harm and shrinkage is mostly bias.
_ROWS_PER_COLUMN = 2
# A model can spend a degree of freedom per this many rows on noise without harm.
_ROWS_PER_DIRECTION = 10
# Directions with at least this standard deviation count as those of independent columns.
_INDEPENDENT = 0.5
# Even columns that are exactly collinear keep this share of the strength, so that the optimum stays
# well defined. Spectra and polynomials lose much by a larger share.
_LEAST_SPREAD = 0.001
# A column is rare beyond this kurtosis, which is that of a dummy for one row in fifty.
_RARE_KURTOSIS = 50
# A sample of X that shows its collinearity in milliseconds.
_MAX_ROWS, _MAX_COLUMNS = 2000, 200
# With more coefficients per row than this, the slopes say little of the noise, and it stays.
MOST_SUPPORT = 0.5


def automatic_alpha(n_features: int, n_samples: float) -> float:
    """Return a share of the largest gradient that noise gives to independent columns.

    Columns and slopes have a standard deviation of one.
    """
    universal = math.sqrt(2 * math.log(max(n_features, 2)) / n_samples)
    tallness = min(math.sqrt(_ROWS_PER_COLUMN * n_features / n_samples), 1)
    return _SHARE * universal * tallness


def informative_rows(point: Point) -> float:
    """Return the rows of equal weight that would give the gradient as much noise as these do.

    With weights w and slopes s that is sum(w s^2) / sum(w^2 s^2): Kish's number for sampling
    weights, and all rows for exposure, where the variance of s falls as 1 / w.
    """
    data = point.problem.data
    noise = sum(data.map(partial(_squared_weighted_slopes, point.problem.loss, point.coef)))
    rows = point.sums.squared_slope / noise if noise > 0 else 0
    return float(min(max(rows, data.n_effective), data.n_rows))


def _squared_weighted_slopes(loss: Loss, coef: Array, partition: Partition) -> float:
    slopes = loss.evaluate(partition.predictions(loss, coef), partition.targets).slope
    return float((slopes**2).sum())


def scaled_strength(per_noise: float, noise: float, l1_ratio: float, loss: Loss) -> float:
    """Multiply by the noise level, the norm of a row's slopes, which its outputs share.

    A ridge has other units, and gets a share of the curvature.
    """
    noise /= math.sqrt(loss.n_outputs)
    return per_noise / (l1_ratio / noise + (1 - l1_ratio) / loss.typical_curvature)


class Character(NamedTuple):
    """A factor on that strength, below 1 for collinear columns; and the share that are rare."""

    independence: float
    rarity: float

    @classmethod
    def of(cls, problem: Problem, n_samples: float) -> Self:
        data, columns = problem.data, spaced_columns(problem.data.n_columns)
        selection = WorkingSet.standardized(problem, columns, float).selection
        copy, targets, _ = data.spaced_rows(_MAX_ROWS, selection._replace(intercept=False))
        return cls.of_copy(copy, targets.weights, n_samples)

    @classmethod
    def of_copy(cls, copy: Matrix, weights: Array, n_samples: float) -> Self:
        """Judge by the first rows of a copy of `spaced_columns`."""
        weights = weights[:_MAX_ROWS]
        block = copy.block(slice(0, len(weights)), indices(copy.shape[1]))
        block = block[np.ptp(block, axis=1) > 0] if len(weights) else block[:0]
        if len(block) < 2:
            return cls(1.0, 0.0)
        block -= np.average(block, axis=1, weights=weights)[:, None]
        block /= np.sqrt(np.average(block**2, axis=1, weights=weights))[:, None]
        is_rare = np.average(block**4, axis=1, weights=weights) > _RARE_KURTOSIS
        spread = _spread(block * np.sqrt(weights / weights.sum()), n_samples)
        independence = min(max(spread / _INDEPENDENT, _LEAST_SPREAD), 1)
        return cls(independence, float(is_rare.mean()))


def spaced_columns(n_columns: int) -> Array:
    """List enough columns, evenly spaced, to show how collinear all are."""
    return indices(0, n_columns, max(-(-n_columns // _MAX_COLUMNS), 1))


def _spread(block: Array, n_samples: float) -> float:
    """Return the standard deviation of the first principal component that must be held back.

    It is about 1 for independent columns. Collinear ones, such as spectra, leave the noise so few
    directions that a far weaker penalty is safe, and they need one to reach their signal.
    """
    variances = np.linalg.eigvalsh(block @ block.T)[::-1]
    n_rows = min(n_samples, _MAX_ROWS)
    harmless = min(int(n_rows / _ROWS_PER_DIRECTION), (len(block) - 1) // 2)
    return math.sqrt(max(variances[harmless], 0) / max(len(block) / n_rows, 1))
