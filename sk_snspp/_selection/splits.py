"""The rows on each side of a fold.

With frequency weights, a row's count is dealt out as its copies would be, if shuffled. Holding out
a counted row whole would hold out all that is known of its cell of the table.
"""

from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn import model_selection as splitters

from .._engine.runtime.numbers import Array
from .._inputs.parameters import generator
from .._inputs.table import Table
from .blocks import N_FOLDS, default_folds

_K_FOLDS = splitters.KFold, splitters.StratifiedKFold
_REPEATED = splitters.RepeatedKFold, splitters.RepeatedStratifiedKFold
_SHUFFLES = splitters.ShuffleSplit, splitters.StratifiedShuffleSplit
# NumPy draws without replacement from fewer copies than this. With more, replacement does not show.
_MOST_COPIES = 10**9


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

    def training_share(self, weights: Array) -> Array:
        """Return the share of each row's weight that is trained on."""
        share = np.zeros(len(weights))
        share[self.train] = 1
        return share if self.counts is None else share * (1 - self.counts / weights.clip(1))


def splits_of(
    cv: Any, table: Table, is_stratified: bool, are_counts: bool, params: Mapping[str, Any]
) -> list[Split]:
    """Split the rows as a search's `cv` says, or deal out their weights if those `are_counts`."""
    _, y, weights, _ = table
    rows = np.arange(len(y))
    if isinstance(cv, Integral | None) and params.get("groups") is not None:
        cv = _by_groups(cv, params["groups"])
    is_dealt = are_counts and weights is not None and weights.max() > 1 and can_deal(cv)
    if cv is None and not is_dealt:
        folds = default_folds(table, is_stratified)
        return [Split(rows[folds != k], rows[folds == k]) for k in range(folds.max() + 1)]
    splitter = splitters.check_cv(cv, y, classifier=is_stratified)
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
