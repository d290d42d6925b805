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
from .terms import Values, evaluate, factors_of

# The chance that a table without interactions gets a pair, which the search may still leave out.
_FALSE_ALARM = 0.05


def ranked_pairs(
    axes: Sequence[Axis], values: Values, slopes: Array, weights: Array, variances: Array
) -> list[tuple[Axis, Axis, bool]]:
    """Return all pairs from the strongest down, and whether each passes Bonferroni's bound."""
    sides = [evaluate([axis], factors_of(axis), values) for axis in axes]
    starts = np.cumsum([0, *(side.shape[1] for side in sides)])[:-1]
    B = np.hstack(sides)
    B -= weights @ B / weights.sum()
    squares, statistic = B * B, np.zeros((B.shape[1],) * 2)
    for slope in slopes.T:
        score = B.T @ (B * (weights * slope)[:, None])
        variance = squares.T @ (squares * (variances * slope**2)[:, None])
        statistic += score**2 / np.maximum(variance, TINY)
    largest = np.maximum.reduceat(np.maximum.reduceat(statistic, starts), starts, axis=1)
    first, second = np.triu_indices(len(axes), 1)
    widths = np.array([side.shape[1] for side in sides])
    chance = special.chdtrc(max(slopes.shape[1] - 1, 1), largest[first, second])
    passes = chance * widths[first] * widths[second] * len(first) < _FALSE_ALARM
    order = np.argsort(-largest[first, second], kind="stable")
    return [(axes[first[at]], axes[second[at]], bool(passes[at])) for at in order]
