"""Summaries of weighted values that outliers cannot sway."""

import numpy as np

from .._engine.kernels.numbers import Array

# The median absolute deviation of a standard normal variable.
NORMAL_MAD = 0.6744897501960817
# Cumulative weights this close to the level tie, whatever their rounding.
_TIE = 1e-9


def weighted_quantile(values: Array, weights: Array, level: float = 0.5) -> float:
    """Return the value with this share of the weight below it, or the mean of two that have."""
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    places = cumulative[:-1].searchsorted(cumulative[-1] * np.array([level - _TIE, level + _TIE]))
    return float(values[order[places]].mean())


def robust_spread(values: Array, weights: Array, location: float) -> float:
    """Return the normalised median distance from a location, without ties if that is zero."""
    distance = np.abs(values - location)
    spread = weighted_quantile(distance, weights)
    if spread == 0 and distance.any():
        spread = weighted_quantile(distance[distance > 0], weights[distance > 0])
    return spread / NORMAL_MAD or abs(location) or 1.0
