"""The rows of a uniform batch in all columns, read where they are if that is possible."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..losses import Targets
from ..matrices import DenseMatrix, Matrix, Selection, as_matrix
from ..matrices.sparse import touched_columns
from ..runtime.numbers import Array, indices
from .partition import Drawn


class Rows(NamedTuple):
    """Some rows of a matrix, whose columns stand for `features` times `factor`.

    `predictions` are those at the coefficients for which they were drawn.
    """

    X: Matrix
    rows: Array
    features: Array | slice
    factor: Array | None
    targets: Targets
    predictions: Array

    @classmethod
    def of(
        cls, parts: Sequence[Drawn], factor: Array | None, widen: Callable[[Array], Array]
    ) -> Self:
        """Join the partitions' rows; sparse ones keep `widen` of the columns that they touch."""
        arrays, chosen, targets_by_part, values = zip(*parts, strict=True)
        targets, predictions = Targets.stack(targets_by_part), np.concatenate(values)
        X, rows = arrays[0], chosen[0]
        if rows is None:
            stack: Any = sparse.vstack if sparse.issparse(X) else np.vstack
            X, rows = X if len(parts) == 1 else stack(arrays), indices(len(predictions))
        if not sparse.issparse(X):
            return cls(as_matrix(X), rows, slice(X.shape[1]), factor, targets, predictions)
        features, places = touched_columns(X.indices, X.shape[1], widen)
        X = sparse.csr_array(
            (X.data, places, X.indptr), shape=(len(predictions), max(len(features), 1))
        )
        factor = None if factor is None else factor[features]
        return cls(as_matrix(X), rows, features, factor, targets, predictions)

    def gradient(self, slope: Array) -> Array:
        """Return X' slope, in all of its columns."""
        product = self.X.sum_rows(self.rows, slope)
        return product if self.factor is None else product * self.factor[:, None]

    def by_columns(self, columns: Array, intercept: bool) -> Matrix:
        """Copy some of its columns, with their factors, into a matrix stored by columns."""
        factor = np.ones(len(columns)) if self.factor is None else self.factor[columns]
        selection = Selection(columns, np.zeros(len(columns)), factor, intercept, float)
        return self.X.take(self.rows, selection)

    def by_rows(self, columns: Array) -> tuple[Matrix, Array, Array | None]:
        """Return the matrix, the rows and the factors of some dense columns; all need no copy."""
        if len(columns) == self.X.shape[1]:
            return self.X, self.rows, self.factor
        factor = None if self.factor is None else self.factor[columns]
        assert isinstance(self.X, DenseMatrix)
        return self.X.take_rows(self.rows, columns), indices(len(self.rows)), factor
