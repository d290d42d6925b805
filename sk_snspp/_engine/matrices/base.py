"""The operations on a matrix in memory, written once for every layout."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple, Self, cast

import numpy as np
from scipy import sparse

from ..kernels import costs
from ..kernels.numbers import Array, indices, joined
from ..kernels.threads import parallel_map, parallel_sum
from ..objective.loss import Slopes
from .columns import Moments

# Entries of a block that is read twice, the second time from cache.
BLOCK = 2**19
# Entries that are copied at a time, and stay in cache beside a Gram matrix.
COPY_BLOCK = 2**17

# From some rows and their predictions to sums over those rows and a vector entry per prediction.
Responder = Callable[[slice, Array], tuple[Array, Array]]


class Selection(NamedTuple):
    """Columns to copy as (x - center) * factor, followed by one of ones if `intercept`."""

    columns: Array
    center: Array
    factor: Array
    intercept: bool
    dtype: type

    @classmethod
    def plain(cls, columns: Array, dtype: type = float) -> Self:
        """Select columns as they are."""
        return cls(columns, np.zeros(len(columns)), np.ones(len(columns)), False, dtype)

    def of(self, places: Array | slice) -> "Selection":
        """Select some of these columns, in double precision."""
        parts = self.columns[places], self.center[places], self.factor[places]
        return Selection(*parts, self.intercept, float)


class Matrix(ABC):
    """A matrix stored line by line; its lines are rows if `by_rows`, else columns.

    Vectors are float64 and two-dimensional, with a column per output. The methods up to
    `count_nonzero` serve predictions and diagnostics, and the rest the solvers.
    """

    shape: tuple[int, int]
    by_rows: bool
    dtype: np.dtype[Any]
    # The stored entries, in any order.
    values: Array
    n_stored: int
    nbytes: int
    # The time to read a stored entry.
    entry_cost: float
    # Whether it stores only some entries, so that a row touches only some columns.
    is_sparse: bool
    # What a copy stores per entry beside its value.
    index_bytes: int

    @property
    @abstractmethod
    def array(self) -> Any:
        """The matrix as NumPy or SciPy has it, for a user's code."""

    def predict(self, coef: Any) -> Array:
        """Return X @ coef.T in the precision of the two; sparse `coef` is never made dense."""
        if sparse.issparse(coef):
            return np.ascontiguousarray(as_dense(coef @ self.array.T).T)
        return np.asarray(self.array @ coef.T)

    def subset(self, rows: Array | slice | None = None, columns: Array | None = None) -> "Matrix":
        """Copy some rows, in any order, or some columns."""
        array = self.array if rows is None else self.array[rows]
        kind: Any = type(self)
        return cast(Matrix, kind(array if columns is None else array[:, columns]))

    def for_picking_rows(self) -> Self:
        """Return the matrix in a form of which a `subset` of rows is cheap."""
        return self

    def column_sums(self, weights: Array) -> Array:
        return np.asarray(self.array.T @ weights)

    def to_dense(self) -> Array:
        return as_dense(self.array)

    def count_nonzero(self) -> Array:
        """Count each column's entries that are not zero."""
        return np.ravel((self.array != 0).sum(axis=0))

    def contiguous(self) -> Self:
        """Return the matrix in a form that the compiled loops can read, copied only if need be."""
        return self

    @abstractmethod
    def _dots(self, lines: Array, V: Array) -> Array:
        """Multiply each of the lines by V."""

    @abstractmethod
    def _combine(self, lines: Array, V: Array) -> Array:
        """Sum the lines, weighted by V."""

    @abstractmethod
    def _moments(self, lines: Array, center: Array | None, v: Array, along: bool) -> Array:
        """Weigh the centred entries, and their squares, by v; sum along the lines or across."""

    @abstractmethod
    def column_moments(self, weights: Array) -> Moments:
        """Describe the columns; a non-finite entry makes its column's description non-finite."""

    @abstractmethod
    def take(self, rows: Array, selection: Selection) -> "Matrix":
        """Copy distinct, sorted rows of a selection into a matrix stored by columns."""

    @abstractmethod
    def block(self, rows: slice, columns: Array) -> Array:
        """Return a small dense copy, transposed, of a matrix that `take` made."""

    @abstractmethod
    def row_array(self, rows: Array | None) -> Any:
        """Copy some rows, as a C-ordered array or CSR; for None, give X if it is such an array."""

    @abstractmethod
    def flat_rows(self) -> tuple[Array, Array, Array]:
        """Return data, indices and indptr by rows, copying if need be."""

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        """Join the rows of matrices that `take` made."""
        raise NotImplementedError

    @cached_property
    def _lines(self) -> Array:
        return indices(self.shape[0 if self.by_rows else 1])

    def read_cost(self, lines: Array | None = None) -> float:
        """Return the time to read some lines, or all."""
        share = 1 if lines is None else len(lines) / max(self.shape[0 if self.by_rows else 1], 1)
        return share * self.n_stored * self.entry_cost

    def _along(self, lines: Array, task: Callable[[Array], Array]) -> Array:
        return joined(
            parallel_map(lambda part: task(lines[part]), len(lines), self.read_cost(lines))
        )

    def _across(self, lines: Array, V: Array, task: Callable[[Array, Array], Array]) -> Array:
        scratch = 8 * self.shape[1 if self.by_rows else 0] * (V.shape[1] if V.ndim == 2 else 2)
        return parallel_sum(
            lambda part: task(lines[part], V[part]), len(lines), self.read_cost(lines), scratch
        )

    def matvec(self, coef: Array, columns: Array | None = None) -> Array:
        """Return X[:, columns] @ coef; only a matrix stored by columns accepts `columns`."""
        if self.by_rows:
            return self._along(self._lines, lambda lines: self._dots(lines, coef))
        if columns is None:
            columns = support(coef)
            coef = coef[columns]
        return self._across(columns, coef, self._combine)

    def rmatvec(self, V: Array, columns: Array | None = None) -> Array:
        """Return X[:, columns].T @ V; only a matrix stored by columns accepts `columns`."""
        if self.by_rows:
            return self.sum_rows(self._lines, V)
        lines = self._lines if columns is None else columns
        return self._along(lines, lambda lines: self._dots(lines, V))

    def sum_rows(self, rows: Array, V: Array) -> Array:
        """Return X[rows].T @ V, for a matrix that is stored by rows."""
        return self._across(rows, V, self._combine)

    def sweep(
        self, coef: Array, respond: Responder, slopes: Callable[[], Slopes] | None = None
    ) -> tuple[Array, Array]:
        """Return the sums that `respond` gives for X @ coef, and X.T times its vector.

        For one output, `slopes` may make a compiled source of that vector.
        """
        n_rows = self.shape[0]
        predictions = self.matvec(coef) if coef.any() else np.zeros((n_rows, coef.shape[1]))
        parts = parallel_map(
            lambda rows: respond(rows, predictions[rows]), n_rows, costs.LOSS * n_rows
        )
        totals, vectors = zip(*parts, strict=True)
        return reduce(np.add, totals), self.rmatvec(joined(vectors))

    def moments(self, weights: Array, axis: int, center: Array | None = None) -> Array:
        """Sum the weighted, centred entries and their squares over an axis, into two columns."""
        lines = self._lines
        if self.by_rows == (axis == 1):
            return self._along(lines, lambda part: self._moments(part, center, weights, True))
        return self._across(lines, weights, lambda part, v: self._moments(part, center, v, False))


def as_dense(array: Any) -> Array:
    """Return a NumPy or SciPy array as a NumPy one."""
    return np.asarray(array.toarray() if sparse.issparse(array) else array)


def support(coef: Array) -> Array:
    """List the rows of `coef` that are not zero."""
    nonzero = coef != 0
    return (nonzero[:, 0] if coef.shape[1] == 1 else nonzero.any(axis=1)).nonzero()[0]
