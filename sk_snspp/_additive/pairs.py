"""Finding the pairs of columns that interact, from the slopes s of an additive fit.

For centred functions a and b of two columns, Rao's score statistic of their product is

    z = sum_i w_i s_i a_i b_i / sqrt(sum_i v_i s_i^2 a_i^2 b_i^2),

where w are the rows' weights, and v is w for counts and else w^2. A pair is ranked by its largest
z^2, summed over the outputs, much as by the FAST of Lou, Caruana, Gehrke and Hooker (2013).
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._engine.runtime.numbers import TINY, Array
from .axes import Axis
from .fitting import Residuals
from .terms import evaluate, factors_of

# The chance that a table without interactions gets a pair, which the search may still leave out.
_FALSE_ALARM = 0.05
# A pair explains about the share z^2 / n of the residuals. One with this share is worth a trial,
# even if there are too few rows for the test to vouch for it.
_PROMISING = 0.01


class PairScreen:
    """The centred functions of some axes, on the rows of some residuals."""

    def __init__(self, axes: Sequence[Axis], residuals: Residuals) -> None:
        sides = [evaluate([axis], factors_of(axis), residuals.values) for axis in axes]
        self._residuals, self._widths = residuals, np.array([side.shape[1] for side in sides])
        self._functions = np.hstack(sides)
        self._functions -= np.average(self._functions, axis=0, weights=residuals.weights)

    def strongest(self, n_pairs: int, shares: Array, are_tested: bool) -> set[tuple[int, int]]:
        """Return the places of the strongest pairs' axes, judged on these shares of the rows.

        If they `are_tested`, they must be promising, or pass Bonferroni's bound.
        """
        _, slopes, _, weights, variances = self._residuals
        weights, variances, B = shares * weights, shares * variances, self._functions
        squares, statistic = B * B, np.zeros((B.shape[1],) * 2)
        for slope in slopes.T:
            score = B.T @ (B * (weights * slope)[:, None])
            variance = squares.T @ (squares * (variances * slope**2)[:, None])
            statistic += score**2 / np.maximum(variance, TINY)
        widths, starts = self._widths, self._widths.cumsum() - self._widths
        first, second = np.triu_indices(len(widths), 1)
        largest = np.maximum.reduceat(np.maximum.reduceat(statistic, starts), starts, axis=1)
        largest = largest[first, second]
        order = np.argsort(-largest, kind="stable")
        if are_tested:
            chance = special.chdtrc(max(slopes.shape[1] - 1, 1), largest)
            passes = chance * widths[first] * widths[second] * len(first) < _FALSE_ALARM
            is_promising = largest * variances.sum() > _PROMISING * weights.sum() ** 2
            order = order[(passes | is_promising)[order]]
        return {(int(first[at]), int(second[at])) for at in order[:n_pairs]}
