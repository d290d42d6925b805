"""A basis expansion of a table, held as the product X = H T and never formed for all rows.

H has a few entries per row and term: the weights of the two knots around a value, or a one at a
level. Its columns are called nodes, and a term's entries in a row sum to one. T is block diagonal,
with the value of each basis function at each node. So a product with X costs rows times terms,
however many functions there are; compare the discretised covariates of Li and Wood (2020).
"""

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..kernels import costs
from ..kernels.numbers import Array, index_type, indices
from ..kernels.threads import chunks, parallel_map
from . import sparse_loops as kernels
from .base import Matrix, Selection
from .columns import Moments
from .dense import DenseMatrix
from .sparse import SparseMatrix


class Block(NamedTuple):
    """A term's part of T: its nodes by its functions, dense or else with a function per node.

    `n_slots` is the number of the term's entries in a row of H. `sharpness` is each function's
    variance over that of its values at the nodes, which interpolation lowers.
    """

    table: Any
    n_slots: int
    sharpness: Array


class BasisMatrix(Matrix):
    """Some rows of H T. H is given by `nodes` and `weights`, which have a column per slot."""

    by_rows = True

    # A copy is sparse if it stores less than this share of its entries; BLAS is that much quicker.
    _sparse_fill = 1 / 8
    # Rows that are expanded at a time, so that their nodes stay in cache.
    _band = 2048
    # A variance below this share of the mean square is the rounding of a constant.
    _rounding = 1e-12

    def __init__(self, nodes: Array, weights: Array, blocks: Sequence[Block]) -> None:
        self._nodes, self._weights, self._blocks = nodes, weights, blocks
        self._T = sparse.block_diag([sparse.coo_array(b.table) for b in blocks], format="csr")
        self._sharpness = np.concatenate([block.sharpness for block in blocks])
        sizes = [(0, 0, 0), *((block.n_slots, *block.table.shape) for block in blocks)]
        self._starts = np.cumsum(sizes, axis=0)
        index = index_type(nodes.size)
        indptr = np.arange(len(nodes) + 1, dtype=index) * nodes.shape[1]
        self._H = weights.ravel(), nodes.ravel().astype(index, copy=False), indptr
        self.values, self.dtype = self._H[0], np.dtype(float)
        self.nbytes = nodes.nbytes + weights.nbytes
        self._per_row = sum(1 if sparse.issparse(b.table) else b.table.shape[1] for b in blocks)
        self.is_sparse = self._per_row < self._sparse_fill * self._T.shape[1]
        self.index_bytes = SparseMatrix.index_bytes * self.is_sparse
        self.entry_cost = costs.SPARSE_ENTRY * nodes.shape[1] / self._per_row
        self._keep(indices(len(nodes)))

    def _keep(self, rows: Array) -> None:
        self._rows, self.shape = rows, (len(rows), self._T.shape[1])
        self.n_stored = len(rows) * self._per_row
        vars(self).pop("_lines", None)

    @property
    def array(self) -> Self:
        return self

    def predict(self, coef: Any) -> Array:
        return self.matvec(np.atleast_2d(coef).T).reshape(self.shape[0], *coef.shape[:-1])

    def subset(self, rows: Array | slice | None = None, columns: Array | None = None) -> Matrix:
        """Rows alone take no copy."""
        part = copy(self)
        part._keep(self._rows if rows is None else self._rows[rows])
        return part if columns is None else part._expanded(columns)

    def column_sums(self, weights: Array) -> Array:
        return self.rmatvec(weights[:, None])[:, 0]

    def to_dense(self) -> Array:
        return self._expanded().to_dense()

    def count_nonzero(self) -> Array:
        visits = self._from_rows(self._lines, np.ones((self.shape[0], 1)))[:, 0]
        return np.asarray((self._T != 0).T @ visits)

    def _to_rows(self, lines: Array, at_nodes: Array) -> Array:
        out = np.zeros((len(lines), at_nodes.shape[1]))
        kernels.multiply(*self._H, self._rows[lines], out, np.ascontiguousarray(at_nodes), False)
        return out

    def _from_rows(self, lines: Array, V: Array) -> Array:
        out = np.zeros((self._T.shape[0], V.shape[1]))
        kernels.multiply(*self._H, self._rows[lines], np.ascontiguousarray(V), out, True)
        return out

    def _dots(self, lines: Array, V: Array) -> Array:
        return self._to_rows(lines, self._T @ V)

    def _combine(self, lines: Array, V: Array) -> Array:
        return np.asarray(self._T.T @ self._from_rows(lines, V))

    def _moments(self, lines: Array, center: Array | None, v: Array, along: bool) -> Array:
        """Interpolate the squares between the nodes; there is never a centre."""
        squares = self._T.power(2)
        if along:
            at_nodes = self._T @ v, squares @ (self._sharpness * v)
            return self._to_rows(lines, np.column_stack(at_nodes))
        mass = self._from_rows(lines, v[:, None])[:, 0]
        return np.column_stack([self._T.T @ mass, squares.T @ mass])

    def column_moments(self, weights: Array) -> Moments:
        """Return exact means, and variances that are exact for the weights behind `sharpness`."""
        weight = float(weights.sum())
        first, second = self.moments(weights, 0).T
        mean = first / weight
        squares = second - first * mean
        squares[squares < self._rounding * second] = 0
        return Moments(weight, mean, self._sharpness * squares, np.zeros(len(mean), bool))

    def take(self, rows: Array, selection: Selection) -> Matrix:
        columns, _, factor, intercept, dtype = selection
        rows, shape = self._rows[rows], (len(rows), len(columns) + intercept)
        terms = self._starts[:, 2].searchsorted(columns, side="right") - 1
        curves, dummies = [], []
        for term in np.unique(terms).tolist():
            places, (slot, node, first) = np.flatnonzero(terms == term), self._starts[term]
            table, n_slots, _ = self._blocks[term]
            functions = columns[places] - first
            if sparse.issparse(table):
                values = table.diagonal()[functions] * factor[places]
                place_of = np.full(table.shape[0], -1)
                place_of[functions] = indices(len(places))
                found = place_of[self._nodes[rows, slot] - node]
                hits = np.flatnonzero(found >= 0)
                dummies.append((values[found[hits]].astype(dtype), hits, places[found[hits]]))
            else:
                values = np.ascontiguousarray(table[:, functions] * factor[places], dtype)
                curves.append(_Curves(places, slice(slot, slot + n_slots), node, values))
        full = np.concatenate([*(c.places for c in curves), indices(len(columns), shape[1])])
        if len(full) + len(dummies) >= self._sparse_fill * shape[1]:
            out = np.zeros(shape[::-1], dtype)
            out[len(columns) :] = 1
            self._interpolate(rows, curves, out)
            for values, hits, places in dummies:
                out[places, hits] = values
            return DenseMatrix(out.T, by_rows=False)
        out = np.ones((len(full), len(rows)), dtype)
        place_of = np.empty(shape[1], np.intp)
        place_of[full] = indices(len(full))
        self._interpolate(rows, [c._replace(places=place_of[c.places]) for c in curves], out)
        dummies.append(
            (out.ravel(), np.tile(indices(len(rows)), len(full)), full.repeat(len(rows)))
        )
        values, *where = map(np.concatenate, zip(*dummies, strict=True))
        where = [axis.astype(np.int32) for axis in where]
        return SparseMatrix(sparse.csc_array((values, tuple(where)), shape=shape))

    def _interpolate(self, rows: Array, curves: list["_Curves"], out: Array) -> None:
        """Write the functions' values at some rows into `out`, which has a row per function."""

        def task(part: slice) -> None:
            for band in chunks(part, self._band):
                nodes, weights = self._nodes[rows[band]], self._weights[rows[band]]
                for places, slots, first, values in curves:
                    entries = weights[:, slots].astype(out.dtype).ravel()
                    starts = np.arange(0, len(entries) + 1, slots.stop - slots.start)
                    H = entries, (nodes[:, slots] - first).ravel(), starts
                    out[places, band] = (sparse.csr_array(H, (len(nodes), len(values))) @ values).T

        parallel_map(task, len(rows), costs.COPY * out.size)

    def _expanded(self, columns: Array | None = None) -> Matrix:
        columns = indices(self.shape[1]) if columns is None else columns
        return self.take(self._lines, Selection.plain(columns))

    def block(self, rows: slice, columns: Array) -> Array:
        return self.subset(self._lines[rows], columns).to_dense().T

    def row_array(self, rows: Array | None) -> Any:
        return None if rows is None else self.subset(rows, indices(self.shape[1])).array

    def flat_rows(self) -> tuple[Array, Array, Array]:
        return self._expanded().flat_rows()


class _Curves(NamedTuple):
    """Some functions of one term: their places in a copy, and their values at its nodes."""

    places: Array
    slots: slice
    first_node: int
    values: Array
