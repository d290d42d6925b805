"""The default folds: contiguous blocks of rows, dealt to the folds in turn.

Shuffled folds leak between the rows of one subject or one period, and so choose too weak a penalty.
Contiguous folds of sorted rows must extrapolate, and choose too strong a one. Blocks keep
neighbours together, and still give each fold rows from all along the table (Roberts et al., 2017).
The blocks at the two ends are dealt row by row: a fold without the largest rows of a sorted table
would still extrapolate, and under a log link its error would outweigh all the others'.

A block can hold all the rows of a level that X names, such as a subject with a dummy of its own.
No fold could then test what is learnt of the levels, so in that case the rows are shuffled.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import gen_batches

from .._engine.runtime.numbers import Array
from .._inputs.table import Table

N_FOLDS = 5
# Three to a fold, beside the ends. More would leak between subjects.
_N_BLOCKS = 15
# The rows are shuffled if that takes more than this share of them out of levels that are unseen.
_MOST_UNSEEN = 0.25
# The entries of a dense X that are compared at a time.
_BATCH_ENTRIES = 2**20


def default_folds(table: Table, is_stratified: bool) -> Array:
    """Return each row's fold. A row without weight counts for nothing."""
    rows = np.arange(len(table.y)) if table.weights is None else np.flatnonzero(table.weights)
    if len(rows) < 2:
        raise ValueError(f"A search needs at least 2 rows with weight, but got {len(rows)} sample.")
    strata = np.unique(table.y, return_inverse=True)[1] if is_stratified else 0 * rows[:1]
    strata = np.broadcast_to(strata, len(table.y))
    blocks = _dealt(rows, strata)
    if (unseen := _share_unseen(table, blocks)) > _MOST_UNSEEN:
        shuffled = _dealt(np.random.default_rng(0).permutation(rows), strata)
        # In text most rows have a word of their own, whatever the folds.
        if unseen - _share_unseen(table, shuffled) > _MOST_UNSEEN:
            return shuffled
    return blocks


def _dealt(rows: Array, strata: Array) -> Array:
    """Cut each stratum's share of these rows into blocks, and deal those; other rows get -1."""
    folds, n_dealt = np.full(len(strata), -1), 0
    rows = rows[np.argsort(strata[rows], kind="stable")]
    for part in np.split(rows, np.flatnonzero(np.diff(strata[rows])) + 1):
        n_end = len(part) // (_N_BLOCKS + 2)
        n_inner = len(part) - 2 * n_end
        n_blocks = min(_N_BLOCKS, n_inner)
        inner, end = np.arange(n_inner) * n_blocks // n_inner, np.arange(n_end)
        folds[part] = (n_dealt + np.concatenate([end, inner, end + n_end])) % N_FOLDS
        n_dealt += n_blocks
    return folds


def _share_unseen(table: Table, folds: Array) -> float:
    """Return the share of the rows that stand out in a column which is constant outside their fold.

    Such a column has its usual value in two of any three rows from three folds.
    """
    numbers, firsts = np.unique(folds, return_index=True)
    if len(firsts := firsts[numbers >= 0]) < N_FOLDS:
        return 0.0
    table = table._replace(y=(folds[:, None] == np.arange(N_FOLDS)).astype(np.float32))
    usual = np.median(table.take(firsts[:3]).total(_by_fold)[:3], axis=0)
    is_confined = np.count_nonzero(table.total(partial(_counts, usual)), axis=1) == 1
    n_unseen = table.total(partial(_n_marked, usual, is_confined)) if is_confined.any() else 0
    return float(n_unseen / np.count_nonzero(folds >= 0))


def _by_fold(rows: Table) -> Array:
    return np.asarray(rows.X.T @ rows.y).T


def _marks(usual: Array, rows: Table) -> Iterator[tuple[Any, Array]]:
    """Yield where X is unusual, in sparse X where it is not zero, and those rows' folds."""
    X, folds = rows.X, rows.y
    if sparse.issparse(X):
        yield X != 0, folds
        return
    for batch in gen_batches(len(X), max(_BATCH_ENTRIES // X.shape[1], 1)):
        yield (X[batch] != usual).astype(np.float32), folds[batch]


def _counts(usual: Array, rows: Table) -> Array:
    return np.asarray(sum(marks.T @ folds for marks, folds in _marks(usual, rows)))


def _n_marked(usual: Array, columns: Array, rows: Table) -> Array:
    parts = ((marks @ columns > 0) & folds.any(axis=1) for marks, folds in _marks(usual, rows))
    return np.asarray(sum(part.sum() for part in parts))
