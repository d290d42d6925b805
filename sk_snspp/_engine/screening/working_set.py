"""The columns that an iteration works on, and the coordinates that it uses for them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..matrices.base import Selection
from ..penalties.base import Penalty
from ..problem import Point, Problem
from ..runtime.numbers import Array, indices

# Rows per coefficient in a batch. Its Hessian then errs by about the root of the inverse.
ROWS_PER_COEF = 16
# A column of this many spreads in size leaves single precision too few digits for them.
_SINGLE_OFFSET = 100


@dataclass(frozen=True, eq=False)
class WorkingSet:
    """Some columns, each times a factor, and the intercept's column if there is one."""

    problem: Problem
    selection: Selection

    @classmethod
    def standardized(cls, problem: Problem, features: Array, dtype: type = np.float32) -> Self:
        """Bring the features to unit spread, where single precision mostly serves a batch."""
        columns = problem.data.columns
        spread = columns.spread[features]
        if (columns.scale[features] > _SINGLE_OFFSET * spread).any():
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
