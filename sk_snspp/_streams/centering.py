"""What a stream subtracts from its columns for good, as chosen from its first rows.

A column with the mean m and the variance v has m^2 + v on the Hessian's diagonal, of which the
intercept takes back m^2. So a diagonal ledger, and any damping, overstate it by 1 + m^2 / v.
"""

import numpy as np
from scipy import sparse

from .._engine.kernels.numbers import Array, index_type, indices
from .._engine.matrices import as_matrix
from .._engine.matrices.base import Matrix
from .chunk import Compact

# Centring sparse rows takes a copy, so some column must reach this m^2 / v, as a word does only if
# nearly all texts have it. Then every column with m^2 > v is centred: over half of it is stored.
_DOMINANT = 4


def first_center(X: Matrix, weights: Array) -> tuple[Array | None, Array | None]:
    """Return a centre per column, if any; and for sparse rows the columns where it is not zero."""
    if not X.is_sparse:
        return X.column_moments(weights).mean, None
    compact, features = Compact.of(X, indices(0), lambda touched: touched)
    mean, mean_square = compact.moments(weights / weights.sum(), 0).T
    with np.errstate(over="ignore", invalid="ignore"):
        variance = mean_square - mean * mean
    if not (mean_square > (1 + _DOMINANT) * variance).any():
        return None, None
    is_far = mean_square > 2 * variance
    center = np.zeros(X.shape[1])
    center[features[is_far]] = mean[is_far]
    return center, features[is_far]


def subtract(rows: Compact, center: Array, columns: Array) -> Compact:
    """Centre some columns of sparse rows, which must be among their features."""
    X, features = rows
    n_rows, places = X.shape[0], features.searchsorted(columns)
    # SciPy gives X - centre the wider of their index types, and 64 bits would slow later passes.
    index = index_type(max(n_rows * len(columns), len(features)))
    starts = np.arange(n_rows + 1, dtype=index) * len(columns)
    arrays = np.tile(center[columns], n_rows), np.tile(places.astype(index), n_rows), starts
    return Compact(as_matrix(X.array - sparse.csr_array(arrays, shape=X.shape)), features)
