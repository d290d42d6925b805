"""The rows on each side of a fold.

With frequency weights, a row's count is dealt out as its copies would be, if shuffled. Holding out
a counted row whole would hold out all that is known of its cell of the table.

The default folds are contiguous blocks of rows, dealt to the folds in turn.
Shuffled folds leak between the rows of one subject or one period, and so choose too weak a penalty.
Contiguous folds of sorted rows must extrapolate, and choose too strong a one. Blocks keep
neighbours together, and still give each fold rows from all along the table (Roberts et al., 2017).
The blocks at the two ends are dealt row by row: a fold without the largest rows of a sorted table
would still extrapolate, and under a log link its error would outweigh all the others'.

A block can hold all the rows of a level that X names, such as a subject with a dummy of its own.
No fold could then test what is learnt of the levels, so in that case the rows are shuffled.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn import model_selection as splitters
from sklearn.utils import gen_batches

from .._engine.kernels.numbers import Array
from .._fit.family import Family
from .._inputs.parameters import generator
from .._inputs.table import Table

_K_FOLDS = splitters.KFold, splitters.StratifiedKFold
_REPEATED = splitters.RepeatedKFold, splitters.RepeatedStratifiedKFold
_SHUFFLES = splitters.ShuffleSplit, splitters.StratifiedShuffleSplit
# NumPy draws without replacement from fewer copies than this. With more, replacement does not show.
_MOST_COPIES = 10**9
N_FOLDS = 5
# Three to a fold, beside the ends. More would leak between subjects.
_N_BLOCKS = 15
# The rows are shuffled if that takes more than this share of them out of levels that are unseen.
_MOST_UNSEEN = 0.25
# The entries of a dense X that are compared at a time.
_BATCH_ENTRIES = 2**20


class Split(NamedTuple):
    """The training and the held-out rows.

    Attributes
    ----------
    counts
        Each row's held-out copies, if frequencies were dealt out; a row may be on both sides.
    penalty_weights
        In place of the estimator's, if they were learnt from the training rows.
    """

    train: Array
    test: Array
    counts: Array | None = None
    penalty_weights: Array | None = None


class Splitter(NamedTuple):
    """A search's `cv`, and the metadata for its `split`."""

    cv: Any = None
    params: Mapping[str, Any] = {}

    @property
    def could_deal(self) -> bool:
        """Whether it would deal out the weights, were they declared to be counts."""
        return can_deal(self.cv) and self.params.get("groups") is None

    def splits(self, table: Table, family: Family) -> list[Split]:
        """Split the rows, or deal out their weights if those are counts."""
        (cv, params), (_, y, weights, _), rows = self, table, np.arange(len(table.y))
        if isinstance(cv, Integral | None) and params.get("groups") is not None:
            cv = _by_groups(cv, params["groups"])
        are_counts = family.params["weight_type"] == "frequency"
        is_dealt = are_counts and weights is not None and weights.max() > 1 and can_deal(cv)
        if cv is None and not is_dealt:
            folds = default_folds(table, family.has_classes)
            return [Split(rows[folds != k], rows[folds == k]) for k in range(folds.max() + 1)]
        splitter = splitters.check_cv(cv, y, classifier=family.has_classes)
        if is_dealt:
            return [Split(rows[c < weights], rows[c > 0], c) for c in deal(splitter, weights, y)]
        sides = splitter.split(table.for_splitter, y, **params)
        if splits := [Split(rows[train], rows[test]) for train, test in sides]:
            return splits
        raise ValueError("cv gave no folds; if it is a generator, it may be used up.")


def _by_groups(n_folds: Any, groups: Any) -> splitters.GroupKFold:
    try:
        n_groups = len(np.unique(groups))
    except TypeError as error:
        raise ValueError("groups has missing values, or labels of mixed types.") from error
    if n_groups < 2:
        raise ValueError("groups must hold at least 2 groups, so that one can be held out.")
    return splitters.GroupKFold(n_folds or min(N_FOLDS, n_groups))


def can_deal(cv: Any) -> bool:
    """Whether a splitter treats all rows alike. One of groups or time keeps them whole."""
    return isinstance(cv, Integral | None) or type(cv) in (*_K_FOLDS, *_REPEATED, *_SHUFFLES)


def deal(splitter: Any, weights: Array, y: Array) -> Iterator[Array]:
    """Yield each row's held-out count, by fold. Without shuffling, the seed is fixed."""
    rng = generator(splitter.random_state if getattr(splitter, "shuffle", True) else 0)
    is_stratified = "Stratified" in type(splitter).__name__
    strata = np.unique(y, return_inverse=True)[1] if is_stratified else np.zeros(len(y), int)
    counts = weights.astype(np.int64)
    if isinstance(splitter, _SHUFFLES):
        share = _test_share(splitter, int(counts.sum()))
        yield from (_draw(counts, strata, share, rng) for _ in range(splitter.n_splits))
        return
    n_repeats = getattr(splitter, "n_repeats", 1)
    for _ in range(n_repeats):
        rest = counts.copy()
        for n_left in range(splitter.get_n_splits() // n_repeats, 0, -1):
            held_out = _draw(rest, strata, 1 / n_left, rng)
            rest -= held_out
            yield held_out


def _test_share(splitter: Any, total: int) -> float:
    sizes = splitter.test_size, splitter.train_size
    test, train = (
        float(size or 0) / (total if isinstance(size, Integral) else 1) for size in sizes
    )
    # scikit-learn's default is a tenth.
    return float(test or (1 - train if train else 0.1))


def _draw(counts: Array, strata: Array, share: float, rng: np.random.Generator) -> Array:
    """Draw a share of each stratum's copies, without replacement."""
    drawn = np.zeros_like(counts)
    for stratum in range(strata.max() + 1):
        rows = strata == stratum
        copies = counts[rows]
        if (total := copies.sum()) < _MOST_COPIES:
            drawn[rows] = rng.multivariate_hypergeometric(copies, round(share * total))
        else:
            drawn[rows] = rng.binomial(copies, share)
    return drawn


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
