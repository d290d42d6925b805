"""A column's nodes, between which a term is interpolated, and the basis functions on them.

A curve is f(x) = sum_j c_j b_j(x), for knots k_0 < ... < k_m and the functions

    x,    min(x, k_i),    max(x, k_i),    clip(x, k_i, k_{i+1}).

They span the same curves several times over, so that the lasso finds a short description of a line,
a plateau or a step alike. None of them falls, so c >= 0 makes a curve monotone.
"""

from typing import NamedTuple, Self

import numpy as np

from .._engine.kernels.numbers import Array

# A curve ends this many rows from each extreme, or this share of them if that is less. Further out
# it would follow single rows, and under a log link one such prediction can swamp all others.
_TAIL_ROWS, _TAIL_SHARE = 5, 0.02


class Axis(NamedTuple):
    """A numeric column's knots and then a node for missing values, or a category's levels.

    A category has `n_levels` nodes and one for all other levels. A missing number stands at
    `median`. A curve is flat beyond its ends, unless it `is_straight`. The knots of a line
    only show where the rows lie.
    """

    column: int
    knots: Array | None = None
    median: float = 0.0
    is_straight: bool = False
    n_levels: int = 0

    @classmethod
    def of_numbers(
        cls, column: int, x: Array, counts: Array, n_inner: int, is_straight: bool
    ) -> Self:
        """Put up to `n_inner` knots at quantiles, and two at the ends."""
        is_seen = (counts > 0) & ~np.isnan(x)
        if not is_seen.any():
            return cls(column, np.zeros(1))
        levels = np.linspace(0, 1, n_inner + 2)
        if not is_straight:
            tail = min(_TAIL_ROWS / counts[is_seen].sum(), _TAIL_SHARE)
            levels = levels.clip(tail, 1 - tail)
        *knots, median = _quantiles(x[is_seen], counts[is_seen], np.append(levels, 0.5))
        if knots[0] == knots[-1]:
            # All that the column has to tell is in its tails.
            knots = [x[is_seen].min(), x[is_seen].max()]
        return cls(column, np.unique(knots), float(median), is_straight)

    @property
    def n_nodes(self) -> int:
        return 1 + (self.n_levels if self.knots is None else len(self.knots))

    @property
    def bends(self) -> bool:
        return self.knots is not None and len(self.knots) > 2 and not self.is_straight

    def locate(self, values: Array) -> tuple[Array, Array]:
        """Return each value's nodes and their weights, with a row per slot."""
        if self.knots is None:
            return np.minimum(values, self.n_levels)[None], np.ones((1, len(values)))
        knots, last = self.knots, len(self.knots) - 1
        # Among so few knots, counting is quicker than a search.
        left = (knots[1:-1, None] <= values).sum(axis=0, dtype=np.uint8).astype(np.intp)
        along = np.zeros(len(values))
        if last:
            start = knots[left]
            along = (values - start) / (knots[1:][left] - start)
        if not self.is_straight:
            along = np.minimum(np.maximum(along, 0), 1)
        is_missing = np.isnan(values)
        left[is_missing], along[is_missing] = last, 1
        return np.array([left, left + 1]), np.array([1 - along, along])

    def line(self) -> Array:
        """Return x at the nodes, from the median, in units of the range."""
        assert self.knots is not None
        return np.append(self.knots - self.median, 0) / (np.ptp(self.knots) or 1)

    def hinges(self) -> Array:
        """Return min(x, k) and max(x, k) at the nodes, a column for each."""
        x = self.line()[:, None]
        inner = x[1:-2, 0] if self.bends else x[:0, 0]
        return np.hstack([np.minimum(x, inner), np.maximum(x, inner)])

    def ramps(self) -> Array:
        """Return clip(x, k, next k) at the nodes; the first and the last are among the hinges."""
        x = self.line()[:, None]
        return x.clip(x[:-2, 0], x[1:-1, 0]) if self.bends else x[:, :0]


def _quantiles(x: Array, counts: Array, levels: Array) -> Array:
    """Invert the weighted distribution function, so that a count acts as that many rows."""
    if counts.min() == counts.max():
        ordered, cumulative = np.sort(x), counts.cumsum()
    else:
        order = x.argsort()
        ordered, cumulative = x[order], counts[order].cumsum()
    # The margin keeps a level that falls on a step from depending on the weights' rounding.
    return ordered[cumulative.searchsorted(levels * cumulative[-1] * (1 - 1e-12))]
