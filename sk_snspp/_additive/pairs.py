"""Ranking the pairs of columns that may interact, from the slopes s of an additive fit.

For centred functions a and b of two columns, Rao's score statistic of their product is

    z = sum_i s_i a_i b_i / sqrt(sum_i s_i^2 a_i^2 b_i^2 / n_i),

where a row holds n_i observations. A pair is ranked by its largest z^2, summed over the outputs,
much as by the FAST of Lou, Caruana, Gehrke and Hooker (2013).
"""

from collections.abc import Sequence

import numpy as np

from .._engine.kernels.numbers import TINY, Array
from .axes import Axis
from .priors import side_of
from .smoothing import Residuals
from .terms import evaluate, mass_of

# Each column is tried with this many of its smoothest functions or commonest levels.
_N_FUNCTIONS = 6
# Many classes are summed up by this many principal directions of their slopes.
_N_DIRECTIONS = 3
_MOST_ROWS = 30_000


class PairScreen:
    """Some functions of some axes, on the rows of some residuals."""

    def __init__(self, axes: Sequence[Axis], residuals: Residuals) -> None:
        self._rows = rows = slice(None, None, -(-len(residuals.weights) // _MOST_ROWS))
        values, sides = {j: x[rows] for j, x in residuals.values.items()}, []
        for axis in axes:
            mass = mass_of((axis,), residuals.values, residuals.weights)
            functions, frequencies = side_of(axis, mass)
            smoothest = np.argsort(frequencies, kind="stable")[:_N_FUNCTIONS]
            sides.append(evaluate((axis,), functions[:, smoothest], values))
        self._axes, self._copies = axes, residuals.copies[rows]
        self._starts = np.cumsum([0] + [side.shape[1] for side in sides[:-1]])
        self._functions = np.hstack(sides, dtype=np.float32)

    def ranked(self, slopes: Array) -> list[tuple[Axis, Axis]]:
        """Return all pairs, the most promising first."""
        slopes, B = slopes[self._rows], self._functions
        directions = np.linalg.eigh(slopes.T @ slopes)[1][:, int(slopes.shape[1] > 1) :]
        squares, statistic = B * B, np.zeros((B.shape[1],) * 2)
        for slope in (slopes @ directions[:, -_N_DIRECTIONS:]).T:
            slope = (slope / max(np.abs(slope).max(), TINY)).astype(np.float32)[:, None]
            scaled = squares * (slope / np.sqrt(self._copies, dtype=np.float32)[:, None])
            statistic += (B.T @ (B * slope)).astype(float) ** 2 / (scaled.T @ scaled + 1e-12)
        largest = np.maximum.reduceat(np.maximum.reduceat(statistic, self._starts), self._starts, 1)
        first, second = np.triu_indices(len(self._axes), 1)
        order = np.argsort(-largest[first, second], kind="stable")
        return [(self._axes[first[at]], self._axes[second[at]]) for at in order]
