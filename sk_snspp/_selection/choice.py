"""Choosing a strength from held-out scores, which are arrays by fold, l1_ratio and strength.

The best has the highest mean over the K folds. The one-standard-error rule takes the strongest
penalty whose mean is within sd / sqrt(K) of that (Breiman, Friedman, Olshen and Stone, 1984).
"""

import math
from typing import NamedTuple, Self

import numpy as np

from .._engine.kernels.numbers import Array

# Mean scores this close, relative to their size, tie.
_TIE = 1e-12
# A score still rises if the last halving of the strength added this share of its whole range.
_RISE = 0.01


class Choice(NamedTuple):
    """Indices into the grid.

    `ratio` indexes the l1_ratio, and `best` and `one_se` the strengths that the two rules choose.
    """

    ratio: int
    best: int
    one_se: int

    @classmethod
    def of(cls, scores: Array, is_sound: Array | None = None) -> Self:
        """Take the best mean score, and among ties the strongest penalty.

        A fold that is not sound (its training y is constant, or lacks a held-out class) scores far
        below the others at any strength. That is no sampling error, so the standard error omits it.
        """
        means = mean_scores(scores)
        top = float(means.max())
        floor = top - _TIE * abs(top)
        ratio, best = map(int, np.unravel_index(np.argmax(means >= floor), means.shape))
        if is_sound is not None and np.isfinite(scores[is_sound, ratio, best]).any():
            scores = scores[is_sound]
        folds = scores[:, ratio, best]
        folds = folds[np.isfinite(folds)]
        error = float(folds.std(ddof=1)) / math.sqrt(len(folds)) if len(folds) > 1 else 0.0
        means = mean_scores(scores)[ratio]
        floor = means[best] - _TIE * abs(means[best]) - error
        return cls(ratio, best, int(np.argmax(means >= floor)))

    def attributes(self, l1_ratios: Array, alphas: Array) -> dict[str, float]:
        """Return the values that the indices stand for, by the estimators' names."""
        best, one_se = alphas[self.ratio, [self.best, self.one_se]].tolist()
        return {"l1_ratio_": l1_ratios.item(self.ratio), "alpha_best_": best, "alpha_1se_": one_se}

    def still_rises(self, scores: Array, alphas: Array) -> bool:
        """Whether the best is at the weak end of its grid, and a weaker penalty may do better."""
        means, alphas = mean_scores(scores)[self.ratio], alphas[self.ratio]
        if not 0 < self.best == len(alphas) - 1 or alphas[-1] == 0:
            return False
        earlier = max(int(np.count_nonzero(alphas >= 2 * alphas[-1])) - 1, 0)
        return bool(means[-1] - means[earlier] > _RISE * (means[-1] - means.min()))


def are_tied(scores: Array, share: float = _TIE) -> bool:
    """Whether the mean scores of all settings that compete agree to a share of their size."""
    means = mean_scores(scores)
    means = means[np.isfinite(means)]
    return len(means) > 0 and bool(np.ptp(means) <= share * np.abs(means).max())


def mean_scores(scores: Array) -> Array:
    """Average over the folds; only the settings that were scored in the most folds compete."""
    counts = (~np.isnan(scores)).sum(axis=0)
    return np.where(
        counts == counts.max(), np.nansum(scores, axis=0) / max(counts.max(), 1), -np.inf
    )
