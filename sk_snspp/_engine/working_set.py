"""The columns that an iteration works on, and the coordinates that it uses for them.

A feature j at zero is optimal while the size of its gradient, |g_j|, is within the penalty's
threshold t_j. A working set is the support and the features with the largest

    (|g_j| - t_j) / spread_j,

celer's score (Massias, Gramfort and Salmon, 2018). Routes differ in how many they can afford.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from .kernels.numbers import TINY, Array, indices
from .matrices.base import Selection
from .newton.methods import Metric
from .objective.penalty import Penalty
from .problem import Point, Problem

# Rows per coefficient in a batch. Its Hessian then errs by about the root of the inverse.
BATCH_ROWS_PER_COEF = 16


@dataclass(frozen=True, eq=False)
class WorkingSet:
    """Some columns, each times a factor, and the intercept's column if there is one."""

    problem: Problem
    selection: Selection

    # A column of this many spreads in size leaves single precision too few digits for them.
    _single_offset = 100

    @classmethod
    def standardized(cls, problem: Problem, features: Array, dtype: type = np.float32) -> Self:
        """Bring the features to unit spread, where single precision mostly serves a batch."""
        columns = problem.data.columns
        spread = columns.spread[features]
        if (columns.scale[features] > cls._single_offset * spread).any():
            dtype = float
        return cls.scaled(problem, features, spread, dtype)

    @classmethod
    def scaled(cls, problem: Problem, features: Array, scale: Array, dtype: type) -> Self:
        """Divide the centred features by these scales, or by ones near them that groups share."""
        columns = problem.data.columns
        center = np.zeros(len(features)) if columns.center is None else columns.center[features]
        factor = 1 / problem.unit_penalty.take(features).common(scale)
        return cls(problem, Selection(features, center, factor, problem.intercept, dtype))

    @cached_property
    def penalty(self) -> Penalty:
        return self.restricted(self.problem.penalty)

    def restricted(self, penalty: Penalty) -> Penalty:
        """Return a penalty of all features as one of the working set's coordinates."""
        columns, _, factor, intercept, _ = self.selection
        return penalty.restricted(columns, intercept, factor)

    @cached_property
    def features(self) -> Array:
        """The rows of the problem's coefficients that the working set's stand for."""
        columns = self.selection.columns
        return (
            np.append(columns, self.problem.data.n_columns) if self.problem.intercept else columns
        )

    def _take(self, array: Array, factor: Array) -> Array:
        rows = array[self.selection.columns] * factor[:, None]
        return np.concatenate([rows, array[-1:]]) if self.problem.intercept else rows

    def restrict(self, coef: Array) -> Array:
        """Express the problem's coefficients in the working set's coordinates."""
        return self._take(coef, 1 / self.selection.factor)

    def coef(self, point: Point) -> Array:
        return self.restrict(point.coef)

    def gradient(self, point: Point) -> Array:
        return self._take(point.gradient, self.selection.factor)

    def subgradient(self, point: Point) -> Array:
        """Return the shortest subgradient of the objective in the working set's coordinates."""
        return self.penalty.subgradient(self.coef(point), self.gradient(point))

    def metric(self) -> Metric | None:
        """Return the Hessian of the problem's remainder, if any, in these coordinates."""
        if (remainder := self.problem.remainder) is None:
            return None
        factor = np.append(self.selection.factor, 1)[: len(self.features)]
        return remainder.metric(self.features, factor * self.problem.loss.quadratic_factor**0.5)

    def expand(self, coef: Array) -> Array:
        """Translate coefficients back; the other features are zero."""
        features, n_columns = self.selection.columns, self.problem.data.n_columns
        expanded = np.zeros((n_columns + 1, coef.shape[1]))
        rows = slice(n_columns) if len(features) == n_columns else features
        expanded[rows] = coef[: len(features)] * self.selection.factor[:, None]
        if self.problem.intercept:
            expanded[-1] = coef[-1]
        return expanded


class AllFeatures(WorkingSet):
    """All columns as they are, which spares wide X the cost of selecting and scaling them."""

    @classmethod
    def of(cls, problem: Problem) -> Self:
        n = problem.data.n_columns
        return cls(
            problem, Selection(indices(n), np.zeros(n), np.ones(n), problem.intercept, float)
        )

    def restricted(self, penalty: Penalty) -> Penalty:
        return penalty.restricted(self.selection.columns, self.problem.intercept)

    def coef(self, point: Point) -> Array:
        return point.coef if self.problem.intercept else point.coef[:-1]

    def gradient(self, point: Point) -> Array:
        return point.gradient if self.problem.intercept else point.gradient[:-1]

    def expand(self, coef: Array) -> Array:
        expanded = np.zeros((self.problem.data.n_columns + 1, coef.shape[1]))
        expanded[: len(coef)] = coef
        return expanded


class Ranking:
    """The features at zero that are closest to entering the model, or furthest past that.

    Attributes
    ----------
    n_violators
        The features that are past it.
    room
        The newcomers that double the support, so that a working set grows geometrically.
    """

    # Features below this share of their threshold are too far from entering to be worth sorting.
    _near_threshold = 0.6
    # A copy is kept while it is under this many times the working set that is needed.
    _kept_excess = 3
    # There is always room for this many newcomers, whose columns cost less than another iteration.
    _least_room = 100

    def __init__(self, point: Point) -> None:
        penalty = point.problem.penalty
        sizes = penalty.dual_norm(point.gradient[:-1])
        self._whole_groups = penalty.whole_groups
        self._support = penalty.whole_groups(point.support)
        sizes[self._support] = 0
        self._candidates = (sizes > self._near_threshold * penalty.threshold).nonzero()[0]
        excess = sizes[self._candidates] - penalty.take(self._candidates).threshold
        self._excess = excess / point.problem.data.columns.spread[self._candidates]
        self.n_violators = int(np.count_nonzero(excess > 0))
        self.room = max(len(point.support), self._least_room)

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
        is_small = held is not None and len(held) < self._kept_excess * len(features)
        if held is not None and is_small and self.is_served_by(held, n_urgent):
            return held, 0.0
        return features, left_out

    def _select(self, n_extra: int) -> tuple[Array, float]:
        if n_extra >= len(self._candidates):
            return np.sort(np.concatenate([self._support, self._candidates])), 0.0
        order = np.argpartition(-self._excess, n_extra)
        chosen = np.concatenate([self._support, self._candidates[order[:n_extra]]])
        return self._whole_groups(np.sort(chosen)), max(float(self._excess[order[n_extra]]), 0.0)
