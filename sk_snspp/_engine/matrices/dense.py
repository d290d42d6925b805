"""Dense X, in C or Fortran order."""

from collections.abc import Sequence
from functools import reduce
from operator import iadd
from typing import Any, Self

import numpy as np

from ..common import Array
from ..kernels import dense as kernels
from ..threads import chunks, share_out
from .base import BLOCK, Matrix, Responder, Selection, support
from .columns import Moments


class DenseMatrix(Matrix):
    """A NumPy array, which is copied only if it is contiguous in neither order."""

    entry_cost, index_bytes = 1.0, 0

    def __init__(self, X: Array, by_rows: bool | None = None) -> None:
        if by_rows is None:
            by_rows = X.flags.c_contiguous or not X.flags.f_contiguous
        self.shape, self.by_rows, self.dtype = X.shape, by_rows, X.dtype
        self.n_stored, self.nbytes = X.size, X.nbytes
        self._stored = self.values = np.ascontiguousarray(X if by_rows else X.T)

    @property
    def _length(self) -> int:
        return self._stored.shape[1]

    def _dots(self, lines: Array, V: Array) -> Array:
        out = np.zeros((len(lines), V.shape[1]))
        if V.shape[1] == 1:
            kernels.dots(self._stored, lines, V[:, 0], out[:, 0])
        else:
            kernels.multiply(self._stored, lines, out, np.require(V, requirements="W"), False)
        return out

    def _combine(self, lines: Array, V: Array) -> Array:
        out = np.zeros((self._length, V.shape[1]))
        if V.shape[1] == 1:
            kernels.combine(self._stored, lines, V[:, 0], out[:, 0])
        else:
            kernels.multiply(self._stored, lines, np.require(V, requirements=["C", "W"]), out, True)
        return out

    def _moments(self, lines: Array, center: Array | None, v: Array, along: bool) -> Array:
        center = np.zeros(self.shape[1]) if center is None else center
        out = np.zeros((2, len(lines) if along else self._length))
        kernel = kernels.moments_along if along else kernels.moments_across
        kernel(self._stored, lines, center, self.by_rows, v, out)
        return out.T

    def sweep(self, coef: Array, respond: Responder) -> tuple[Array, Array]:
        if not self.by_rows or self.n_stored <= BLOCK:
            return super().sweep(coef, respond)
        places = support(coef)
        # Picking entries beats streaming whole rows once it skips most cache lines.
        picking = coef.shape[1] == 1 and len(places) < self._length / 32
        values = coef[places, 0]

        def sweep_rows(part: slice) -> tuple[Array, Array]:
            totals, product = [], np.zeros(coef.shape)
            for rows in chunks(part, max(BLOCK / self._length, 256 if picking else 8)):
                lines = self._lines[rows]
                if picking:
                    predictions = np.empty((len(lines), 1))
                    kernels.sparse_dots(self._stored, lines, places, values, predictions[:, 0])
                else:
                    predictions = self._dots(lines, coef)
                sums, vector = respond(rows, predictions)
                product += self._combine(lines, vector)
                totals.append(sums)
            return np.sum(totals, axis=0), product

        totals, products = zip(
            *share_out(sweep_rows, self.shape[0], self.work(), 3 * coef.nbytes), strict=True
        )
        return np.sum(totals, axis=0), reduce(iadd, products)

    def column_moments(self, weights: Array) -> Moments:
        heaviest = weights.argmax()
        row = self._stored[heaviest] if self.by_rows else self._stored[:, heaviest]
        return self._centered_moments(weights, row.astype(float))

    def take(self, rows: Array, selection: Selection) -> Self:
        columns, center, factor, intercept, dtype = selection
        out: Array = np.empty((len(columns) + intercept, len(rows)), dtype)
        out[len(columns) :] = 1

        def gather(part: slice) -> None:
            kernels.gather(
                self._stored, self.by_rows, rows[part], columns, center, factor, out, part.start
            )

        share_out(gather, len(rows), 10 * out.size)
        return type(self)(out.T, by_rows=False)

    def take_rows(self, rows: Array, columns: Array) -> Self:
        """Copy some rows and columns of a matrix that is stored by rows, into another such."""
        ones = np.ones(len(rows))
        transposed = type(self)(self._stored.T, by_rows=False)
        copy = transposed.take(columns, Selection(rows, 0 * ones, ones, False, self.dtype.type))
        return type(self)(copy.values, by_rows=True)

    def block(self, rows: slice, columns: Array) -> Array:
        return self._stored[columns, rows]

    def row_array(self, rows: Array | None) -> Any:
        if rows is None:
            return self._stored if self.by_rows else None
        return np.ascontiguousarray((self._stored if self.by_rows else self._stored.T)[rows])

    def flat_rows(self) -> tuple[Array, Array, Array]:
        unused = np.zeros(0, np.int8)
        return (self._stored if self.by_rows else self._stored.T).ravel(), unused, unused

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        return cls(np.hstack([part._stored for part in parts]).T, by_rows=False)
