"""Sparse X, as CSR or CSC."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..kernels import sparse as kernels
from ..threads import chunks, share_out
from ..common import Array
from .columns import Moments
from .matrix import Matrix, Selection

# Stored entries searched at a time, which bounds the scratch memory of `take`.
_BLOCK = 2**18


class SparseMatrix(Matrix):
    """A SciPy matrix without duplicate entries. A centre applies to stored entries only."""

    entry_cost = 4.0

    def __init__(self, X: Any) -> None:
        self.shape, self.by_rows, self.dtype = X.shape, X.format == "csr", X.dtype
        self.n_stored = int(X.indptr[-1])
        self.nbytes = X.data.nbytes + X.indices.nbytes
        self._X = X
        self._arrays = _arrays(X)
        self._length = self.shape[1 if self.by_rows else 0]

    def work(self, lines: Array | None = None) -> float:
        if lines is None or lines is self._lines:
            return super().work()
        indptr = self._arrays[2]
        return self.entry_cost * float((indptr[lines + 1] - indptr[lines]).sum())

    def _dots(self, lines: Array, V: Array) -> Array:
        out = np.zeros((len(lines), V.shape[1]))
        kernels.dots(*self._arrays, lines, V, out)
        return out

    def _combine(self, lines: Array, V: Array) -> Array:
        out = np.zeros((self._length, V.shape[1]))
        kernels.combine(*self._arrays, lines, V, out)
        return out

    def _moments(self, lines: Array, center: Array | None, v: Array, along: bool) -> Array:
        out = np.zeros((len(lines) if along else self._length, 2))
        kernel = kernels.moments_along if along else kernels.moments_across
        kernel(*self._arrays, lines, center, self.by_rows, v, out)
        return out

    def column_moments(self, weights: Array) -> Moments:
        weight = float(weights.sum())
        first, second = self.moments(weights, 0).T
        mean = first / (weight or 1)
        squares = second - first * mean
        full = np.zeros(len(mean), bool)

        # Only where the mean dominates can that difference have lost its digits.
        suspects = np.flatnonzero((squares <= second / 4) & (first != 0))
        if len(suspects):
            rows, ones = np.flatnonzero(weights), np.ones(len(suspects))
            copy = self.take(rows, Selection(suspects, 0 * ones, ones, False, self.dtype.type))
            pivot = copy.block(slice(0, 1), copy._lines)[:, 0].astype(float)
            exact = copy._centered_moments(weights[rows], pivot)
            kept = np.diff(copy._arrays[2]) == len(rows)
            mean[suspects[kept]], squares[suspects[kept]] = exact.mean[kept], exact.squares[kept]
            full[suspects[kept]] = True
            squares[suspects[~kept]] = np.maximum(squares[suspects[~kept]], np.finfo(float).tiny)
        return Moments(weight, mean, squares, full)

    def take(self, rows: Array, selection: Selection) -> Self:
        columns, center, factor, intercept, dtype = selection
        lines, others = (rows, columns) if self.by_rows else (columns, rows)
        data, indices, indptr = self._arrays
        wanted = np.zeros(self._length, np.uint8)
        wanted[others] = 1
        place = np.empty(self._length, indices.dtype)
        place[others] = np.arange(len(others))
        lengths = indptr[lines + 1] - indptr[lines]
        counts = np.zeros(len(lines), np.intp)

        def search(part: slice) -> list[tuple[Array, Array]]:
            found = []
            for piece in chunks(part, _BLOCK * len(lines) / max(lengths.sum(), 1)):
                at = np.empty(lengths[piece].sum() + 1, np.intp)
                at = at[: kernels.locate(indices, indptr, lines[piece], wanted, at, counts[piece])]
                found.append((data.take(at), place.take(indices.take(at))))
            return found

        parts = share_out(search, len(lines), self.entry_cost * float(lengths.sum()))
        pieces = [(data[:0], place[:0]), *(piece for part in parts for piece in part)]
        values, places = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
        layout = sparse.csr_array if self.by_rows else sparse.csc_array
        starts = np.append(0, counts.cumsum()).astype(indptr.dtype)
        copy = layout((values, places, starts), shape=(len(rows), len(columns))).tocsc()

        sizes = np.diff(copy.indptr)
        values = copy.data - center.repeat(sizes) if center.any() else copy.data
        copy.data = (values * factor.repeat(sizes)).astype(dtype, copy=False)
        if intercept:
            copy = sparse.hstack([copy, sparse.csc_array(np.ones((len(rows), 1), dtype))], "csc")
        copy.sort_indices()
        return type(self)(copy)

    def block(self, rows: slice, columns: Array) -> Array:
        out = np.zeros((len(columns), rows.stop - rows.start), self.dtype)
        kernels.scatter(*self._arrays, columns, rows.start, out)
        return out

    def flat_rows(self) -> tuple[Array, Array, Array]:
        return self._arrays if self.by_rows else _arrays(self._X.tocsr())

    def occupied(self) -> tuple[Array, Self]:
        columns = np.flatnonzero(np.diff(self._arrays[2]) > 0)
        return columns, type(self)(self._X[:, columns])

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        return cls(sparse.vstack([part._X for part in parts], format="csc").sorted_indices())


def _arrays(X: Any) -> tuple[Array, Array, Array]:
    index = np.result_type(X.indices, X.indptr, np.int32)
    indices, indptr = np.ascontiguousarray(X.indices, index), np.ascontiguousarray(X.indptr, index)
    return np.ascontiguousarray(X.data), indices, indptr
