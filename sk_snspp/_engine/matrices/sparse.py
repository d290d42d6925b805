"""Sparse X, as CSR or CSC."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..kernels import costs
from ..kernels.numbers import EPS, TINY, Array, index_type
from ..kernels.sets import bitmap, renumber
from ..kernels.threads import parallel_map
from . import sparse_loops as kernels
from .base import Matrix, Selection
from .columns import Moments

# Up to this share of the indices, asking whether one is wanted is a branch that often surprises.
_FEW = 0.75


class SparseMatrix(Matrix):
    """A SciPy matrix without duplicate entries. A centre applies to stored entries only."""

    is_sparse, entry_cost, index_bytes = True, costs.SPARSE_ENTRY, 4

    # Few columns are stored in this many rows by chance.
    _n_probes = 32

    def __init__(self, X: Any) -> None:
        self.shape, self.by_rows, self.dtype = X.shape, X.format == "csr", X.dtype
        self.n_stored = int(X.indptr[-1])
        self.nbytes = X.data.nbytes + X.indices.nbytes
        self._X = X
        self.arrays = _arrays(X)
        self.values = self.arrays[0]
        self._length = self.shape[1 if self.by_rows else 0]

    @property
    def array(self) -> Any:
        return self._X

    def for_picking_rows(self) -> Self:
        return type(self)(self._csr)

    def read_cost(self, lines: Array | None = None) -> float:
        if lines is None or lines is self._lines:
            return super().read_cost()
        indptr = self.arrays[2]
        return self.entry_cost * float((indptr[lines + 1] - indptr[lines]).sum())

    def _dots(self, lines: Array, V: Array) -> Array:
        out = np.zeros((len(lines), V.shape[1]))
        kernels.multiply(*self.arrays, lines, out, np.ascontiguousarray(V), False)
        return out

    def _combine(self, lines: Array, V: Array) -> Array:
        out = np.zeros((self._length, V.shape[1]))
        kernels.multiply(*self.arrays, lines, np.ascontiguousarray(V), out, True)
        return out

    def _moments(self, lines: Array, center: Array | None, v: Array, along: bool) -> Array:
        out = np.zeros((len(lines) if along else self._length, 2))
        kernel = kernels.moments_along if along else kernels.moments_across
        kernel(*self.arrays, lines, center, self.by_rows, v, out)
        return out

    def column_moments(self, weights: Array) -> Moments:
        weight = float(weights.sum())
        first, second = self.moments(weights, 0).T
        mean = first / (weight or 1)
        squares = np.maximum(second - first * mean, EPS * second)
        squares[(second == 0) & (first != 0)] = TINY
        full = np.zeros(len(mean), bool)

        # Centring matters, and that difference loses digits, only where the mean dominates.
        rows = np.flatnonzero(weights)
        suspects = self._maybe_full(rows)
        suspects = suspects[squares[suspects] <= second[suspects] / 2]
        if len(suspects):
            copy = self.take(rows, Selection.plain(suspects, self.dtype.type))
            pivot = copy.block(slice(0, 1), copy._lines)[:, 0].astype(float)
            exact = Moments.about(pivot, weight, copy.moments(weights[rows], 0, pivot))
            kept = np.diff(copy.arrays[2]) == len(rows)
            mean[suspects[kept]], squares[suspects[kept]] = exact.mean[kept], exact.squares[kept]
            full[suspects[kept]] = True
        return Moments(weight, mean, squares, full)

    def _maybe_full(self, rows: Array) -> Array:
        """List a few columns, among them all that are stored in each of the rows."""
        if len(rows) == 0:
            return rows
        if not self.by_rows:
            return np.flatnonzero(np.diff(self.arrays[2]) >= len(rows))
        seen = self._probe(rows)
        columns, counts = np.unique(np.concatenate(seen), return_counts=True)
        return columns[counts == len(seen)].astype(np.intp)

    def _probe(self, rows: Array) -> list[Array]:
        """Return the columns of a few of these rows of CSR, evenly spaced."""
        _, indices, indptr = self.arrays
        return [
            indices[indptr[i] : indptr[i + 1]] for i in rows[:: -(-len(rows) // self._n_probes)]
        ]

    def share_of(self, columns: Array) -> float:
        """Estimate the share of the entries of CSR that lie in some columns."""
        seen = np.concatenate(self._probe(self._lines))
        return float(np.isin(seen, columns).sum() / max(len(seen), 1))

    def take(self, rows: Array, selection: Selection) -> Self:
        columns, center, factor, intercept, dtype = selection
        lines, others = (rows, columns) if self.by_rows else (columns, rows)
        data, indices, indptr = self.arrays
        wanted, place = _renumbering(others, self._length)
        cost, scratch = 2 * self.read_cost(lines), 3 * 8 * len(columns)

        def count(part: slice) -> tuple[int, Array]:
            counts = np.zeros(len(columns) + intercept, np.intp)
            where = lines[part], wanted, place, self.by_rows, part.start
            kernels.count(indices, indptr, *where, counts)
            return part.start, counts

        # Within each column, a thread writes after the threads before it.
        firsts, counts = zip(*parallel_map(count, len(lines), cost, scratch), strict=True)
        sizes = np.sum(counts, axis=0)
        sizes[len(columns) :] = len(rows)
        starts = np.append(0, sizes.cumsum())
        cursors = dict(zip(firsts, accumulate(counts, initial=starts[:-1].copy()), strict=False))
        out: tuple[Array, Array] = np.empty(starts[-1], dtype), np.empty(starts[-1], np.int32)

        def copy(part: slice) -> None:
            where = lines[part], wanted, place, self.by_rows, part.start
            kernels.copy(data, indices, indptr, *where, center, factor, cursors[part.start], *out)

        parallel_map(copy, len(lines), cost, scratch)
        if intercept:
            out[0][starts[-2] :], out[1][starts[-2] :] = 1, np.arange(len(rows))
        starts = starts.astype(index_type(starts[-1]))
        result = sparse.csc_array((*out, starts), shape=(len(rows), len(sizes)))
        if not self.by_rows:
            result.sort_indices()
        return type(self)(result)

    def block(self, rows: slice, columns: Array) -> Array:
        out = np.zeros((len(columns), rows.stop - rows.start), self.dtype)
        kernels.scatter(*self.arrays, columns, rows.start, out)
        return out

    def squared(self) -> Self:
        """Return the squares of the entries, which share their indices with this matrix."""
        data, *places = self.arrays
        return type(self)(type(self._X)((np.square(data), *places), shape=self.shape))

    @cached_property
    def _csr(self) -> Any:
        return sparse.csr_array(self._X)

    def row_array(self, rows: Array | None) -> Any:
        return None if rows is None else self._csr[rows]

    def flat_rows(self) -> tuple[Array, Array, Array]:
        return self.arrays if self.by_rows else _arrays(self._X.tocsr())

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        return cls(sparse.vstack([part._X for part in parts], format="csc").sorted_indices())


def touched_columns(
    columns: Array, n_columns: int, widen: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Return `widen` of some entries' distinct columns, and each entry's place in that."""
    touched, places = renumber(columns, n_columns)
    if (features := widen(touched)) is not touched:
        places = features.searchsorted(touched).astype(places.dtype)[places]
    return features, places


def _renumbering(kept: Array, length: int) -> tuple[Array | None, Array | None]:
    """Return the marks and the new places of some indices, as far as a copy needs them."""
    if len(kept) == length and (kept[1:] > kept[:-1]).all():
        return None, None
    if len(kept) > _FEW * length:
        wanted, place = None, np.full(length, -1, np.int32)
    else:
        wanted, place = bitmap(kept, length), np.empty(length, np.int32)
    place[kept] = np.arange(len(kept))
    return wanted, place


def _arrays(X: Any) -> tuple[Array, Array, Array]:
    index = np.result_type(X.indices, X.indptr, np.int32)
    indices, indptr = np.ascontiguousarray(X.indices, index), np.ascontiguousarray(X.indptr, index)
    return np.ascontiguousarray(X.data), indices, indptr
