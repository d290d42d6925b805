"""The basis of the lasso, which chooses the columns and finds their thresholds.

A curve is f(x) = sum_j c_j b_j(x), for some of its knots k_0 < ... < k_m and the functions

    x,    min(x, k_i),    max(x, k_i),    clip(x, k_i, k_{i+1}).

They span the same curves several times over, so that the lasso finds a short description of a line,
a plateau or a step alike. None of them falls, so c >= 0 makes a curve monotone.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._engine.kernels.numbers import EPS, Array
from .._engine.matrices.basis import Block
from .axes import Axis
from .terms import Basis, evaluate

# The penalty per standard deviation of a bend, where a straight line's is one.
_BEND_COST = 1.25
# The deviations of dummies for a quarter of the rows, and for one in a hundred.
_COMMON_LEVEL, _RARE_LEVEL = 0.43, 0.1
# A function whose deviation is below this share of its range is constant but for rounding.
_CONSTANT = 1e-9


def lasso_bases(
    axis: Axis, ranks: Array | None, x: Array, shares: Array, n_bends: int, sign: float
) -> Iterator[Basis]:
    """Yield a column's functions, given its values and their shares, and any levels' `ranks`."""
    (nodes, weights), size = axis.locate(x), axis.n_nodes
    mass = np.bincount(nodes.ravel(), (weights * shares).ravel(), size)
    if axis.knots is not None:
        table, cost, signs = _curve(axis, n_bends, sign)
        # Between two nodes a function varies less than its values there.
        between = np.bincount(nodes[0] * size + nodes[1], weights.prod(axis=0) * shares, size**2)
        left, right = np.divmod(np.flatnonzero(between), size)
        lost = between[between != 0] @ (table[left] - table[right]) ** 2
        yield _standardized(axis, table, mass, lost, cost, signs)
        return
    if ranks is not None and (sign or np.count_nonzero(mass) > 2):
        scale = Axis.of_ranks(ranks, n_bends + 2)
        table, cost, signs = _curve(scale, n_bends, sign)
        yield _standardized(axis, evaluate((scale,), table, {0: ranks}), mass, 0, cost, signs)
    # One level alone is the intercept.
    if not sign and np.count_nonzero(mass) > 1:
        dummies = sparse.eye_array(size, size - 1, format="csr") / _level_cost(mass)
        yield Basis((axis,), Block(dummies, 1, np.ones(size - 1)), np.zeros(size - 1))


def _standardized(
    axis: Axis, table: Array, mass: Array, lost: Array | float, cost: Array, signs: Array
) -> Basis:
    table = table - mass @ table
    at_nodes = mass @ table**2
    variance = at_nodes - lost
    varies = variance > (_CONSTANT * np.ptp(table, axis=0)) ** 2 + EPS**2
    table = table[:, varies] / (np.sqrt(variance[varies]) * cost[varies])
    block = Block(table, 1 + (axis.knots is not None), variance[varies] / at_nodes[varies])
    return Basis((axis,), block, signs[varies])


def _level_cost(mass: Array) -> float:
    """Return the penalty on each level's effect.

    Standardised dummies would let the noise of rare levels in, and unscaled ones would keep their
    signal out. So it is the geometric mean of the deviations of a typical dummy and a common one.
    """
    share = float(mass @ mass)
    typical = min(math.sqrt(max(share * (1 - share), _RARE_LEVEL**2)), _COMMON_LEVEL)
    return math.sqrt(typical * _COMMON_LEVEL)


def _curve(axis: Axis, n_bends: int, sign: float) -> tuple[Array, Array, Array]:
    """Return the line, the bends and the dummies at the nodes, with their costs and signs."""
    x, last = axis.line()[:, None], axis.n_nodes - 2
    k = (
        np.unique(x[np.linspace(0, last, n_bends + 2).round().astype(int)])
        if axis.bends
        else x[:0, 0]
    )
    bends = np.hstack([np.minimum(x, k[1:-1]), np.maximum(x, k[1:-1]), x.clip(k[1:-2], k[2:-1])])
    # A monotone curve can have a spike only at an end, where it is a step.
    spikes = [at for at in axis.spikes if not sign or at in (0, last)]
    steps = np.eye(last + 1)[:, spikes] * np.where(spikes, 1, -1)
    table = axis.with_missing(np.hstack([x, bends, steps]))
    cost = np.concatenate([[1], np.full(bends.shape[1], _BEND_COST), np.ones(len(spikes) + 1)])
    signs = sign * (np.arange(len(cost)) < len(cost) - 1)
    return np.column_stack([table, np.eye(axis.n_nodes)[-1]]), cost, signs
