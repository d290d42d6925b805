"""The Student-t loss."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import betaln

from ..kernels import pointwise
from ..runtime.numbers import Array
from .base import Loss

# The default degrees of freedom, to which `alpha` refers if they are estimated.
BASE_DF = 4.0
# Where the loss is concave, Newton uses this share of the tightest majorant's curvature.
_CURVATURE_FLOOR = 0.02


@dataclass(frozen=True)
class StudentT(Loss):
    """log(1 + u), where u = (t - y)^2 / (df * scale^2).

    With q = u / (1 + u), its statistics are the means of q and of q (1 - q), from which follow
    its derivatives in the scale and in df. `location` and `spread` describe the targets, robustly.
    """

    df: float
    scale: float
    location: float
    spread: float = 1.0
    free_df: bool = False
    curvature_floor: float = -1.0

    @property
    def width(self) -> float:
        return math.sqrt(self.df) * self.scale

    @property
    def unit(self) -> float:
        return self.scale

    @property
    def penalty_factor(self) -> float:
        """Keep the penalty's weight against the log-likelihood while df is being estimated."""
        return (BASE_DF + 1) / (self.df + 1) if self.free_df else 1.0

    @cached_property
    def constant(self) -> float:
        return float(self.constants(self.df, self.scale))

    def constants(self, dfs: Any, scales: Any) -> Any:
        return 2 / (dfs + 1) * np.log(scales)

    @property
    def smoothness(self) -> float:
        return 2 / self.width / self.width

    @property
    def weak_convexity(self) -> float:
        # The curvature falls to -smoothness / 8; the margin makes the sum strictly convex.
        return 1.001 * self.smoothness / 8

    @cached_property
    def positively_curved(self) -> Self:
        return replace(self, curvature_floor=_CURVATURE_FLOOR)

    @property
    def null_intercept(self) -> Array:
        return np.array([self.location])

    @property
    def kernel(self) -> pointwise.StudentT:
        return pointwise.StudentT(self.width, self.curvature_floor)

    def merit(self, objective: float) -> float:
        """Return the penalised negative log-likelihood, on the objective's scale at `BASE_DF`."""
        if not self.free_df:
            return objective
        excess = float(_log_normalizer(self.df) - _log_normalizer(BASE_DF))
        return objective / self.penalty_factor + 2 / (BASE_DF + 1) * excess


def row_weights(residuals: Array, width: float) -> Array:
    """Return each row's weight in the fit: 1 for a residual of zero, and near 0 for an outlier."""
    return 1 / (1 + (residuals / width) ** 2)


def log_likelihood(residuals: Array, weights: Array | None, df: Any, scale: Any) -> Any:
    """Return the mean log-density of the rows; `df` and `scale` may have a value per column."""
    loss = np.average(np.log1p((residuals / scale) ** 2 / df), axis=0, weights=weights)
    return -_log_normalizer(df) - np.log(scale) - (df + 1) / 2 * loss


def _log_normalizer(df: Any) -> Any:
    """Return the logarithm of what divides the Student-t density of scale one."""
    return betaln(df / 2, 0.5) + np.log(df) / 2
