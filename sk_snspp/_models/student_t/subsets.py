"""Rankings of the rows by outlyingness, whose least suspect rows start the search of `trimming`.

They are the residuals of a least-trimmed-squares fit, the norms of the robustly standardised rows,
and the Stahel-Donoho outlyingness, max_v |v'z - median(Z v)| / MAD(Z v) over some directions v.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._engine.kernels.numbers import Array
from ..._engine.matrices.base import Matrix
from ..._fit.robust import NORMAL_MAD

# The entries of the dense copy on which rows are compared; of more columns, the fullest are taken.
_MOST_ENTRIES = 2**21
# The number of rows that serve as directions v. One row of a cluster of outliers exposes it.
_N_DIRECTIONS = 60
# An exact fit to p random rows is free of outliers with chance (1 - trim)^p. Enough are tried that
# all fail with this chance, and none if that takes more than the most. There is also a least
# number, since not every clean subset fits well.
_FAILURE, _MOST_TRIES, _LEAST_TRIES = 1e-4, 400, 100
# They are judged on this many rows, after this many least-squares fits to their best rows.
_JUDGING_ROWS, _N_REFITS = 200, 2
# Lets such fits go through where a few rows leave a dummy constant.
_RIDGE = 1e-9


def standardized(X: Matrix) -> Array:
    """Return a dense copy, robustly centred and scaled."""
    if X.shape[0] * X.shape[1] > _MOST_ENTRIES:
        fullest = np.argsort(-X.count_nonzero(), kind="stable")
        X = X.subset(columns=fullest[: _MOST_ENTRIES // X.shape[0]])
    return _robust_scores(X.to_dense().astype(float, copy=False))


def _measured(Z: Array) -> Array:
    """Leave out the dummies, which are never far out, however rare."""
    return np.asarray(Z[:, ((Z.min(axis=0) != Z) & (Z.max(axis=0) != Z)).any(axis=0)])


def remoteness(Z: Array) -> Array:
    """Return by how many robust deviations each row's norm, or its largest entry, is unusual."""
    sizes = np.abs(_measured(Z))
    measures = np.column_stack([np.linalg.norm(sizes, axis=1), sizes.max(axis=1, initial=0)])
    return np.asarray(_robust_scores(measures).max(axis=1))


def rankings(Z: Array, y: Array, trim: float, rng: np.random.Generator) -> Iterator[Array]:
    """Yield several measures of how suspect each row is."""
    if (residuals := _after_exact_fits(Z, y, trim, rng)) is not None:
        yield residuals
    if (Z := _measured(Z)).size:
        yield (Z**2).sum(axis=1)
        yield np.abs(Z).max(axis=1)
        # Stahel and Donoho's outlyingness, with y as one more column.
        Z = np.column_stack([Z, _robust_scores(y[:, None])])
        chosen = rng.permutation(len(y))[:_N_DIRECTIONS]
        projections = np.abs(_robust_scores(Z @ Z[chosen].T))
        projections[chosen, np.arange(len(chosen))] = 0
        yield projections.max(axis=1)


def _robust_scores(values: Array) -> Array:
    """Centre columns on their medians, and scale them by their median or else mean deviations."""
    centered = values - np.median(values, axis=0)
    distances = np.abs(centered)
    scales = np.median(distances, axis=0) / NORMAL_MAD
    scales = np.where(scales > 0, scales, np.sqrt((distances**2).mean(axis=0)))
    return np.asarray(centered / np.where(scales > 0, scales, 1))


def _after_exact_fits(Z: Array, y: Array, trim: float, rng: np.random.Generator) -> Array | None:
    """Return the distances from the best fit of Rousseeuw and Van Driessen's FAST-LTS."""
    width = Z.shape[1] + 1
    n_tries = -math.log(_FAILURE) / max((1 - trim) ** width, _FAILURE)
    if n_tries > _MOST_TRIES or 2 * width > min(len(y), _JUDGING_ROWS):
        return None
    design, y = np.column_stack([Z, np.ones(len(y))]), y - np.median(y)
    rows = rng.permutation(len(y))[:_JUDGING_ROWS]
    A, b, size = design[rows], y[rows], math.ceil((1 - trim) * len(rows))
    products = (A[:, :, None] * A[:, None]).reshape(len(rows), -1)
    distances = rng.random((max(int(n_tries), _LEAST_TRIES), len(rows)))
    for count in [width] + [size] * _N_REFITS:
        is_used = 1.0 * (distances <= np.partition(distances, count - 1)[:, count - 1, None])
        grams = (is_used @ products).reshape(-1, width, width)
        grams += _RIDGE * np.eye(width) * (1 + grams)
        coefs = np.linalg.solve(grams, (is_used * b @ A)[..., None])[..., 0]
        distances = np.abs(coefs @ A.T - b)
    best = (np.partition(distances, size - 1)[:, :size] ** 2).sum(axis=1).argmin()
    return np.asarray(np.abs(design @ coefs[best] - y))
