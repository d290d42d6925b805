"""Intervals for counts: negative binomial quantiles about the Poisson means m.

Real counts vary by m + m^2 / theta, and Poisson's own 90% intervals may cover a third of them.
"""

import math

import numpy as np
from scipy import optimize, special, stats

from ..._engine.kernels.numbers import Array

# theta is sought from this value up to the largest mean over it, where the excess is negligible.
_LEAST_THETA = 1e-3
# An interval hardly moves with this change in log(theta).
_TOLERANCE = 0.05


def are_whole(values: Array) -> bool:
    """Whether these are whole numbers, but for rounding in single precision."""
    return bool((np.abs(values - np.rint(values)) <= 1e-6 * np.maximum(values, 1e-3)).all())


def exposure_of(y: Array, weights: Array) -> Array | int | None:
    """Return the factor that turns y into counts: one, or the weights if y holds rates."""
    return 1 if are_whole(y) else weights if are_whole(y * weights) else None


def excess_variance(means: Array, counts: Array, weights: Array, inflation: float) -> float:
    """Return the likeliest 1 / theta, raised so that a typical row's deviation is inflated."""
    distinct, places = np.unique(np.rint(counts), return_inverse=True)
    masses, total = np.bincount(places, weights), weights @ counts

    def loss(log_theta: float) -> float:
        theta = math.exp(log_theta)
        rising = masses @ (special.gammaln(distinct + theta) - special.gammaln(theta))
        return float(
            weights @ ((counts + theta) * np.log1p(means / theta)) + total * log_theta - rising
        )

    bounds = math.log(_LEAST_THETA), math.log(max(distinct[-1], 1) / _LEAST_THETA)
    excess = math.exp(-optimize.fminbound(loss, *bounds, xtol=_TOLERANCE))
    return float(excess + (inflation**2 - 1) * (excess + weights.sum() / (weights @ means)))


def count_interval(means: Array, excess: float, coverage: float) -> Array:
    """Return the ends of central intervals."""
    levels, chances = np.array([1 - coverage, 1 + coverage]) / 2, 1 / (1 + excess * means)
    return np.asarray(stats.nbinom.ppf(levels, 1 / excess, chances[:, None]))
