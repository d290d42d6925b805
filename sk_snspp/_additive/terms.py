"""Terms: functions of one column or of a pair, as tables of values at their nodes."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._engine.kernels.numbers import Array
from .._engine.matrices.basis import BasisMatrix, Block
from .axes import Axis

Values = Mapping[int, Array]
Axes = tuple[Axis, ...]
Key = tuple[tuple[int, str], ...]

# Up to this many entries, H is kept in double precision.
_EXACT_ENTRIES = 2**22
# Rows of H that are written at a time, so that they stay in cache.
_BAND = 8192


def key_of(axes: Axes) -> Key:
    return tuple(axis.key for axis in axes)


def locate(axes: Axes, values: Values) -> tuple[Array, Array]:
    """Return each row's nodes and their weights; those of a pair are all products."""
    nodes, weights = axes[0].locate(values[axes[0].column])
    for axis in axes[1:]:
        inner, factors = axis.locate(values[axis.column])
        nodes = (nodes[:, None] * axis.n_nodes + inner).reshape(-1, inner.shape[1])
        weights = (weights[:, None] * factors).reshape(nodes.shape)
    return nodes, weights


def hats(axes: Axes, values: Values) -> Any:
    """Return those weights as a sparse matrix H, with a column per node."""
    nodes, weights = locate(axes, values)
    starts = np.arange(0, nodes.size + 1, len(nodes))
    shape = nodes.shape[1], math.prod(axis.n_nodes for axis in axes)
    return sparse.csr_array((weights.T.ravel(), nodes.T.ravel(), starts), shape)


def evaluate(axes: Axes, table: Array, values: Values) -> Array:
    """Interpolate a table that has a row per node."""
    nodes, weights = locate(axes, values)
    return np.asarray(np.einsum("sn,snk->nk", weights, table[nodes]))


def mass_of(axes: Axes, values: Values, counts: Array) -> Array:
    """Return each node's share of the rows."""
    nodes, weights = locate(axes, values)
    size = math.prod(axis.n_nodes for axis in axes)
    return np.asarray(np.bincount(nodes.ravel(), (weights * counts).ravel(), size) / counts.sum())


class Basis(NamedTuple):
    """Functions of some axes, scaled so that all have the same penalty.

    `signs` has the sign that each coefficient of a lasso must have, or 0.
    """

    axes: Axes
    block: Block
    signs: Any = None

    @property
    def n_functions(self) -> int:
        return int(self.block.table.shape[1])


class Term(NamedTuple):
    """A fitted term.

    Attributes
    ----------
    table, reach
        By node and output: its values, and half the width of their band.
    mass
        Each node's share of the training rows.
    """

    axes: Axes
    table: Array
    mass: Array
    reach: Array | None = None

    def plain(self) -> dict[str, Any]:
        return self._asdict() | {"axes": [axis._asdict() for axis in self.axes]}

    @classmethod
    def of(cls, plain: Mapping[str, Any]) -> "Term":
        return cls(**{**plain, "axes": tuple(Axis(**axis) for axis in plain["axes"])})

    def at(self, values: Values) -> Array:
        return evaluate(self.axes, self.table, values)


def basis_matrix(bases: Sequence[Basis], values: Values, n_rows: int) -> BasisMatrix:
    """Return the functions at the rows, side by side."""
    shape = n_rows, sum(basis.block.n_slots for basis in bases)
    precision = float if shape[0] * shape[1] <= _EXACT_ENTRIES else np.float32
    nodes, weights = np.empty(shape, np.int32), np.empty(shape, precision)
    for start in range(0, n_rows, _BAND):
        rows, slot, first = slice(start, start + _BAND), 0, 0
        band = {column: x[rows] for column, x in values.items()}
        for basis in bases:
            found, shares = locate(basis.axes, band)
            slots = slice(slot, slot + len(found))
            nodes[rows, slots], weights[rows, slots] = (first + found).T, shares.T
            slot, first = slots.stop, first + basis.block.table.shape[0]
    return BasisMatrix(nodes, weights, [basis.block for basis in bases])
