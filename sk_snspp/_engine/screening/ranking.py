"""The rule by which every route chooses its working set.

A feature j at zero is optimal while the size of its gradient, |g_j|, is within the penalty's
threshold t_j. A working set is the support and the features with the largest

    (|g_j| - t_j) / spread_j,

the score of skglm (Bertrand et al., 2022). Routes differ in how many of them they can afford.
"""

import numpy as np

from ..problem import Point
from ..runtime.numbers import TINY, Array

# Features below this share of their threshold are too far from entering to be worth sorting.
_NEAR_THRESHOLD = 0.6
# A copy is kept while it is under this many times the working set that is needed.
_KEPT_EXCESS = 3
# There is always room for this many newcomers, whose columns cost less than another iteration.
_LEAST_ROOM = 100


class Ranking:
    """The features at zero that are closest to entering the model, or furthest past that.

    Attributes
    ----------
    n_violators
        The features that are past it.
    room
        The newcomers that double the support, so that a working set grows geometrically.
    """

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
        self.room = max(len(point.support), _LEAST_ROOM)

    def n_entering(self, point: Point) -> int:
        """Estimate how many violators will enter: all if they are orthogonal, and else fewer.

        What they would gain apart cannot add up to more than the loss, which shows their overlap.
        """
        excess = self._excess.clip(0)
        apart = excess @ excess / (2 * point.problem.loss.typical_curvature)
        return int(self.n_violators * min(point.sums.value / (apart + TINY), 1))

    def is_served_by(self, features: Array, n_urgent: int | None = None) -> bool:
        """Whether `features` holds the support and the `n_urgent` worst violators, or all."""
        n_extra = self.n_violators if n_urgent is None else min(self.n_violators, n_urgent)
        if len(self._support) + n_extra > len(features):
            return False
        needed, _ = self._select(n_extra)
        return bool(np.isin(needed, features, assume_unique=True).all())

    def working_set(
        self, n_newcomers: int, held: Array | None = None, n_urgent: int | None = None
    ) -> tuple[Array, float]:
        """Return the support and up to `n_newcomers` more, and the worst violation left out.

        `held` lists the features of a copy at hand. It is returned instead if it `is_served_by`
        them and holds little else.
        """
        features, left_out = self._select(n_newcomers)
        is_small = held is not None and len(held) < _KEPT_EXCESS * len(features)
        if held is not None and is_small and self.is_served_by(held, n_urgent):
            return held, 0.0
        return features, left_out

    def _select(self, n_extra: int) -> tuple[Array, float]:
        if n_extra >= len(self._candidates):
            return np.sort(np.concatenate([self._support, self._candidates])), 0.0
        order = np.argpartition(-self._excess, n_extra)
        chosen = np.concatenate([self._support, self._candidates[order[:n_extra]]])
        return self._whole_groups(np.sort(chosen)), max(float(self._excess[order[n_extra]]), 0.0)
