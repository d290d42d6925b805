"""Folds for frequency weights: a row's count is dealt out as its copies would be, if shuffled.

Holding out a counted row whole would hold out all that is known of its cell of the table.
"""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
from sklearn import model_selection as splitters

from .._engine.runtime.numbers import Array
from .._inputs.parameters import generator

_K_FOLDS = splitters.KFold, splitters.StratifiedKFold
_REPEATED = splitters.RepeatedKFold, splitters.RepeatedStratifiedKFold
_SHUFFLES = splitters.ShuffleSplit, splitters.StratifiedShuffleSplit
# NumPy draws without replacement from fewer copies than this. With more, replacement does not show.
_MOST_COPIES = 10**9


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
