"""A strength for the lasso that needs no search."""

import math

import numpy as np

from ..problem import Problem
from ..runtime.numbers import indices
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
# Even columns that are exactly collinear keep this share of the strength.
_LEAST_SPREAD = 0.01
# A sample of X that shows its collinearity in milliseconds.
_MAX_ROWS, _MAX_COLUMNS = 2000, 200


def automatic_alpha(problem: Problem, n_samples: float) -> float:
    """Return a share of the largest gradient that noise gives to standardised columns.

    The noise is slopes of standard deviation one.
    """
    n_features = problem.data.n_columns
    universal = math.sqrt(2 * math.log(max(n_features, 2)) / n_samples)
    tallness = min(math.sqrt(_ROWS_PER_COLUMN * n_features / n_samples), 1)
    spread = min(max(_spread(problem, n_samples) / _INDEPENDENT, _LEAST_SPREAD), 1)
    return _SHARE * universal * tallness * spread


def _spread(problem: Problem, n_samples: float) -> float:
    """Return the standard deviation of the first principal component that must be held back.

    It is about 1 for independent columns. Collinear ones, such as spectra, leave the noise so few
    directions that a far weaker penalty is safe, and they need one to reach their signal.
    """
    data = problem.data
    features = indices(0, data.n_columns, -(-data.n_columns // _MAX_COLUMNS))
    selection = WorkingSet.standardized(problem, features, float).selection
    X, (_, weights, _), _ = data.spaced_rows(_MAX_ROWS, selection)
    block = X.block(slice(0, len(weights)), indices(len(features)))
    block = block[np.ptp(block, axis=1) > 0] if len(weights) else block[:0]
    if len(block) < 2:
        return 1.0
    block -= np.average(block, axis=1, weights=weights)[:, None]
    block *= np.sqrt(weights)
    block /= np.linalg.norm(block, axis=1, keepdims=True)
    variances = np.linalg.eigvalsh(block @ block.T)[::-1]
    n_rows = min(n_samples, _MAX_ROWS)
    harmless = min(int(n_rows / _ROWS_PER_DIRECTION), (len(block) - 1) // 2)
    return math.sqrt(max(variances[harmless], 0) / max(len(block) / n_rows, 1))
