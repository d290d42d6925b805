"""The rows of a uniform batch in all columns, read where they are if that is possible."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..losses.targets import Targets
from ..matrices import as_matrix
from ..matrices.base import Matrix, Selection
from ..matrices.columns import Columns
from ..matrices.dense import DenseMatrix
from ..matrices.sparse import touched_columns
from ..runtime.numbers import Array, indices
from .partition import Drawn


class Rows(NamedTuple):
    """Some rows of a matrix, whose columns stand for (x - center) * factor - mean in `features`.

    The centre applies to the stored entries, and the mean to all. `predictions` are those at the
    coefficients for which the rows were drawn.
    """

    X: Matrix
    rows: Array
    features: Array | slice
    center: Array | None
    factor: Array | None
    mean: Array | None
    targets: Targets
    predictions: Array

    @classmethod
    def of(
        cls,
        parts: Sequence[Drawn],
        columns: Columns,
        mean: Array | None,
        widen: Callable[[Array], Array],
    ) -> Self:
        """Join the partitions' rows, in `widen` of the columns where they may not be zero."""
        arrays, chosen, targets_by_part, values = zip(*parts, strict=True)
        targets, predictions = Targets.stack(targets_by_part), np.concatenate(values)
        X, rows = arrays[0], chosen[0]
        if rows is None:
            stack: Any = sparse.vstack if sparse.issparse(X) else np.vstack
            X, rows = X if len(parts) == 1 else stack(arrays), indices(len(predictions))
        features: Array | slice = slice(X.shape[1])
        if sparse.issparse(X) and mean is None:
            features, places = touched_columns(X.indices, X.shape[1], widen)
            X = sparse.csr_array(
                (X.data, places, X.indptr), shape=(len(predictions), max(len(features), 1))
            )
        center, factor = (
            None if v is None else v[features] for v in (columns.center, columns.factor_or_blank)
        )
        return cls(as_matrix(X), rows, features, center, factor, mean, targets, predictions)

    def gradient(self, slope: Array) -> Array:
        """Return X' slope, in all of its columns."""
        product = self.X.sum_rows(self.rows, slope)
        if self.center is not None:
            product -= np.outer(self.center, slope.sum(axis=0))
        if self.factor is not None:
            product *= self.factor[:, None]
        return product if self.mean is None else product - np.outer(self.mean, slope.sum(axis=0))

    def by_columns(self, columns: Array, intercept: bool) -> Matrix:
        """Copy some of its columns into a matrix stored by columns; a `mean` makes that dense."""
        center = np.zeros(len(columns)) if self.center is None else self.center[columns]
        factor = np.ones(len(columns)) if self.factor is None else self.factor[columns]
        copy = self.X.take(self.rows, Selection(columns, center, factor, intercept, float))
        if self.mean is None:
            return copy
        filled = copy.to_dense()
        filled[:, : len(columns)] -= self.mean[columns]
        return DenseMatrix(filled, by_rows=False)

    def by_rows(self, columns: Array) -> tuple[Matrix, Array, Array | None]:
        """Return the matrix, the rows and the factors of some dense columns without a centre."""
        if len(columns) == self.X.shape[1]:
            return self.X, self.rows, self.factor
        factor = None if self.factor is None else self.factor[columns]
        assert isinstance(self.X, DenseMatrix)
        return self.X.take_rows(self.rows, columns), indices(len(self.rows)), factor
