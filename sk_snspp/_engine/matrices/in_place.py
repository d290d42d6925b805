"""A batch of all rows and columns of a sparse X, which is read where it lies."""

from typing import NamedTuple

import numpy as np

from ..runtime import costs
from ..runtime.numbers import Array, indices
from .base import Selection
from .sparse import SparseMatrix


class InPlace(NamedTuple):
    """A matrix by rows, and a selection of all its columns; only full ones have a centre."""

    X: SparseMatrix
    selection: Selection

    @property
    def shape(self) -> tuple[int, int]:
        return self.X.shape[0], self.X.shape[1] + self.selection.intercept

    def read_cost(self) -> float:
        return self.X.read_cost() + costs.LINE * self.X.shape[0]

    def by_columns(self, columns: Array) -> tuple[SparseMatrix, Array]:
        """Copy some columns and the ones; return the copy, and the columns' places in it."""
        features = np.unique(columns[columns < self.X.shape[1]])
        _, center, factor, intercept, _ = self.selection
        selection = Selection(features, center[features], factor[features], intercept, float)
        return self.X.take(indices(self.X.shape[0]), selection), features.searchsorted(columns)
