"""The order in which features at zero ask to enter the model."""

import numpy as np

from ..problem import Point
from ..runtime.numbers import Array

# Features below this share of their threshold are too far from entering to be worth sorting.
_NEAR_THRESHOLD = 0.6


class Ranking:
    """The features at zero that are closest to entering the model, or furthest past that."""

    def __init__(self, point: Point) -> None:
        penalty = point.problem.penalty
        sizes = penalty.dual_norm(point.gradient[:-1])
        self._whole_groups = penalty.whole_groups
        self._support = penalty.whole_groups(point.support)
        sizes[self._support] = 0
        self._candidates = (sizes > _NEAR_THRESHOLD * penalty.threshold).nonzero()[0]
        excess = sizes[self._candidates] - penalty.take(self._candidates).threshold
        self._excess = excess / point.problem.data.columns.spread[self._candidates]
        self.n_violators = int(np.count_nonzero(excess > 0))

    def is_served_by(self, features: Array, n_extra: int) -> bool:
        """Whether `features` holds the support and, up to `n_extra`, the worst violators."""
        n_extra = min(self.n_violators, n_extra)
        if len(self._support) + n_extra > len(features):
            return False
        needed, _ = self.select(n_extra)
        return bool(np.isin(needed, features, assume_unique=True).all())

    def select(self, n_extra: int) -> tuple[Array, float]:
        """Return the support and up to `n_extra` more, with the worst violation left out."""
        if n_extra >= len(self._candidates):
            return np.sort(np.concatenate([self._support, self._candidates])), 0.0
        order = np.argpartition(-self._excess, n_extra)
        chosen = np.concatenate([self._support, self._candidates[order[:n_extra]]])
        return self._whole_groups(np.sort(chosen)), max(float(self._excess[order[n_extra]]), 0.0)
