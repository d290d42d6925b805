"""Dense X, in C or Fortran order."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import iadd
from typing import Any, Self

import numpy as np

from ..kernels import costs
from ..kernels.numbers import Array
from ..kernels.threads import chunks, parallel_map
from ..objective.loss import Slopes
from . import dense_loops as kernels
from .base import BLOCK, Matrix, Responder, Selection
from .columns import Moments

# Entries per compiled call: a few hundredths of a second, between interrupts.
_UNINTERRUPTED = 2**26


class DenseMatrix(Matrix):
    """A NumPy array."""

    is_sparse, entry_cost, index_bytes = False, costs.DENSE_ENTRY, 0

    # Shorter rows are read in less time than a scalar loss takes.
    _least_fused_length = 256
    # A block has enough rows to keep four streams busy.
    _least_rows = 8
    # A copy costs this many times more once each entry comes from a cache line of its own.
    _scattered = 5

    def __init__(self, X: Array, by_rows: bool | None = None) -> None:
        """Wrap X as it lies, or copy it if need be into the order that `by_rows` asks for."""
        if by_rows is None:
            by_rows = X.flags.c_contiguous or not X.flags.f_contiguous
        else:
            X = np.asarray(X, order="C" if by_rows else "F")
        self.shape, self.by_rows, self.dtype = X.shape, by_rows, X.dtype
        self.n_stored, self.nbytes = X.size, X.nbytes
        self._stored = self.values = X if by_rows else X.T

    @property
    def array(self) -> Array:
        return self._stored if self.by_rows else self._stored.T

    def contiguous(self) -> Self:
        if self._stored.flags.c_contiguous:
            return self
        return type(self)(np.ascontiguousarray(self.array))

    @property
    def _length(self) -> int:
        return self._stored.shape[1]

    def _dots(self, lines: Array, V: Array) -> Array:
        out = np.zeros((len(lines), V.shape[1]))
        kernels.multiply(self._stored, lines, out, V if V.flags.forc else V.copy(), False)
        return out

    def _combine(self, lines: Array, V: Array) -> Array:
        out = np.zeros((self._length, V.shape[1]))
        kernels.multiply(self._stored, lines, np.ascontiguousarray(V), out, True)
        return out

    def _moments(self, lines: Array, center: Array | None, v: Array, along: bool) -> Array:
        center = np.zeros(self.shape[1]) if center is None else center
        out = np.zeros((2, len(lines) if along else self._length))
        kernel = kernels.moments_along if along else kernels.moments_across
        kernel(self._stored, lines, center, self.by_rows, v, out)
        return out.T

    def sweep(
        self, coef: Array, respond: Responder, slopes: Callable[[], Slopes] | None = None
    ) -> tuple[Array, Array]:
        if not self.by_rows or self.n_stored <= BLOCK or not coef.any():
            return super().sweep(coef, respond)
        task = partial(self._sweep_blocks, coef, respond)
        if coef.shape[1] == 1 and slopes and self._length >= self._least_fused_length:
            task = partial(self._sweep_rows, coef, respond, slopes())
        parts = parallel_map(task, self.shape[0], self.read_cost(), 3 * coef.nbytes)
        totals, products = zip(*parts, strict=True)
        return np.sum(totals, axis=0), reduce(iadd, products)

    def _sweep_rows(
        self, coef: Array, respond: Responder, slopes: Slopes, part: slice
    ) -> tuple[Array, Array]:
        """Read each row once, with the loss inside the loop."""
        totals, product = [], np.zeros(coef.shape)
        for rows in chunks(part, _UNINTERRUPTED / self._length):
            predictions = np.empty((rows.stop - rows.start, 1))
            kernels.sweep(
                self._stored, rows.start, coef[:, 0], slopes, predictions[:, 0], product[:, 0]
            )
            totals.append(respond(rows, predictions)[0])
        return np.sum(totals, axis=0), product

    def _sweep_blocks(self, coef: Array, respond: Responder, part: slice) -> tuple[Array, Array]:
        """Predict a block of rows, and sum it while it is cached."""
        totals, product = [], np.zeros(coef.shape)
        for rows in chunks(part, max(BLOCK / self._length, self._least_rows)):
            sums, vector = respond(rows, self._dots(self._lines[rows], coef))
            product += self._combine(self._lines[rows], vector)
            totals.append(sums)
        return np.sum(totals, axis=0), product

    def column_moments(self, weights: Array) -> Moments:
        pivot = np.array(self.array[weights.argmax()], float)
        return Moments.about(pivot, float(weights.sum()), self.moments(weights, 0, pivot))

    def take(self, rows: Array, selection: Selection) -> Self:
        columns, center, factor, intercept, dtype = selection
        out: Array = np.empty((len(columns) + intercept, len(rows)), dtype)
        out[len(columns) :] = 1

        def gather(part: slice) -> None:
            kernels.gather(
                self._stored, self.by_rows, rows[part], columns, center, factor, out, part.start
            )

        spacing = self._length / max(len(columns) if self.by_rows else len(rows), 1)
        parallel_map(gather, len(rows), costs.COPY * min(spacing, self._scattered) * out.size)
        return type(self)(out.T, by_rows=False)

    def take_rows(self, rows: Array, columns: Array) -> Self:
        """Copy some rows and columns of a matrix that is stored by rows, into another such."""
        transposed = type(self)(self._stored.T, by_rows=False)
        copy = transposed.take(columns, Selection.plain(rows, self.dtype.type))
        return type(self)(copy.values, by_rows=True)

    def block(self, rows: slice, columns: Array) -> Array:
        return self._stored[columns, rows]

    def row_array(self, rows: Array | None) -> Any:
        if rows is None:
            return self._stored if self.by_rows else None
        return np.ascontiguousarray(self.array[rows])

    def flat_rows(self) -> tuple[Array, Array, Array]:
        unused = np.zeros(0, np.int8)
        return self.array.ravel(), unused, unused

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        return cls(np.hstack([part._stored for part in parts]).T, by_rows=False)
