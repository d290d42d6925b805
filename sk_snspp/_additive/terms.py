"""Terms: functions of one column or of a pair, as tables of values at their nodes."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from .._engine.kernels.numbers import Array
from .._engine.matrices.basis import BasisMatrix, Block
from .axes import Axis

Values = Mapping[int, Array]

# The penalty per standard deviation of a basis function, where a straight line's is one.
_BEND_COST, _PAIR_COST = 1.25, 1.5
# The deviations of dummies for a quarter of the rows, and for one in a hundred.
_COMMON_LEVEL, _RARE_LEVEL = 0.43, 0.1
# A pair's function is charged as if its range were at most this many deviations. Else one that is
# large only in a corner without rows would be nearly free.
_MOST_REACH = 30
# A function whose deviation is below this share of its range is constant but for rounding.
_CONSTANT = 1e-9
# Up to this many entries, H is kept in double precision.
_EXACT_ENTRIES = 2**22
# Rows of H that are written at a time, so that they stay in cache.
_BAND = 8192


def locate(axes: Sequence[Axis], values: Values) -> tuple[Array, Array]:
    """Return each row's nodes and their weights; those of a pair are all products."""
    nodes, weights = axes[0].locate(values[axes[0].column])
    for axis in axes[1:]:
        inner, factors = axis.locate(values[axis.column])
        nodes = (nodes[:, None] * axis.n_nodes + inner).reshape(-1, inner.shape[1])
        weights = (weights[:, None] * factors).reshape(nodes.shape)
    return nodes, weights


def evaluate(axes: Sequence[Axis], table: Array, values: Values) -> Array:
    """Interpolate a table that has a row per node."""
    nodes, weights = locate(axes, values)
    return np.asarray(np.einsum("sn,snk->nk", weights, table[nodes]))


def factors_of(axis: Axis) -> Array:
    """Return the functions of one side of a pair, whose products span its surface."""
    if axis.knots is None:
        return np.eye(axis.n_nodes)[:, : 1 if axis.n_levels == 2 else axis.n_levels]
    return np.column_stack([axis.line(), axis.hinges()])


class Term(NamedTuple):
    """A term's axes and basis, each node's share of the weight, and which functions are `signed`.

    A function is divided by its cost, so that the plain lasso penalises it by that.
    """

    axes: tuple[Axis, ...]
    block: Block
    mass: Array
    signed: Array

    @classmethod
    def of(cls, axes: tuple[Axis, ...], values: Values, weights: Array) -> Self:
        """Build the basis from the rows' values and their weights, which sum to one."""
        nodes, hats = locate(axes, values)
        size = int(np.prod([axis.n_nodes for axis in axes]))
        mass = np.bincount(nodes.ravel(), (hats * weights).ravel(), size)
        if len(axes) == 1 and axes[0].knots is None:
            # One level alone is the intercept.
            n_dummies = (size - 1) * (np.count_nonzero(mass) > 1)
            dummies = sparse.eye_array(size, n_dummies, format="csr") / _level_cost(mass)
            return cls(axes, Block(dummies, 1, np.ones(n_dummies)), mass, np.zeros(n_dummies, bool))
        table, cost, signed = _curve(axes[0]) if len(axes) == 1 else _surface(axes, mass)
        table = table - mass @ table
        variance = np.einsum("nj,nj->j", table, _gram(nodes, hats, weights, size) @ table)
        varies = variance > (_CONSTANT * np.ptp(table, axis=0)) ** 2 + np.finfo(float).eps ** 2
        table, variance = table[:, varies], variance[varies]
        sharpness = variance / (mass @ table**2)
        size = np.sqrt(variance)
        if len(axes) > 1:
            size = np.maximum(size, np.ptp(table, axis=0) / _MOST_REACH)
        block = Block(table / (size * cost[varies]), len(nodes), sharpness)
        return cls(axes, block, mass, signed[varies])

    @property
    def n_functions(self) -> int:
        return int(self.block.table.shape[1])


def _level_cost(mass: Array) -> float:
    """Return the penalty on each level's effect.

    Standardised dummies would let the noise of rare levels in, and unscaled ones would keep their
    signal out. So it is the geometric mean of the deviations of a typical dummy and a common one.
    """
    share = float(mass @ mass)
    typical = min(math.sqrt(max(share * (1 - share), _RARE_LEVEL**2)), _COMMON_LEVEL)
    return math.sqrt(typical * _COMMON_LEVEL)


def _curve(axis: Axis) -> tuple[Array, Array, Array]:
    """Return the line, the bends and a dummy for missing values, with costs and signs."""
    bends = np.hstack([axis.hinges(), axis.ramps()[:, 1:-1]])
    table = np.column_stack([axis.line(), bends, np.eye(axis.n_nodes)[-1]])
    cost = np.concatenate([[1], np.full(bends.shape[1], _BEND_COST), [1]])
    return table, cost, np.arange(len(cost)) < len(cost) - 1


def _surface(axes: Sequence[Axis], mass: Array) -> tuple[Array, Array, Array]:
    """Return the products of two axes' centred functions."""
    by_node = mass.reshape(axes[0].n_nodes, -1)
    sides = zip(map(factors_of, axes), (by_node.sum(axis=1), by_node.sum(axis=0)), strict=True)
    table = np.kron(*(functions - margin @ functions for functions, margin in sides))
    return table, np.full(table.shape[1], _PAIR_COST), np.zeros(table.shape[1], bool)


def _gram(nodes: Array, hats: Array, weights: Array, size: int) -> Array:
    """Return H' W H for one term."""
    total = np.zeros(size * size)
    for a in range(len(nodes)):
        for b in range(a + 1):
            products = weights * hats[a] * hats[b] * (0.5 if a == b else 1)
            total += np.bincount(nodes[a] * size + nodes[b], products, size * size)
    half = total.reshape(size, size)
    return half + half.T


def basis_matrix(terms: Sequence[Term], values: Values, n_rows: int) -> BasisMatrix:
    """Return the terms' functions at the rows, side by side."""
    shape = n_rows, sum(term.block.n_slots for term in terms)
    precision = float if shape[0] * shape[1] <= _EXACT_ENTRIES else np.float32
    nodes, weights = np.empty(shape, np.int32), np.empty(shape, precision)
    for start in range(0, n_rows, _BAND):
        rows, slot, first = slice(start, start + _BAND), 0, 0
        band = {column: x[rows] for column, x in values.items()}
        for term in terms:
            found, hats = locate(term.axes, band)
            slots = slice(slot, slot + len(found))
            nodes[rows, slots], weights[rows, slots] = (first + found).T, hats.T
            slot, first = slots.stop, first + len(term.mass)
    return BasisMatrix(nodes, weights, [term.block for term in terms])
