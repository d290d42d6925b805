"""The Student-t loss."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import betaln

from ..._engine.losses import Loss
from ..._engine.problem import Point
from ..._engine.runtime.numbers import Array
from .rows import BASE_DF, HeavyTails
from .scale_steps import ScaleSteps

# Where the loss is concave, Newton uses this share of the tightest majorant's curvature.
_CURVATURE_FLOOR = 0.02


class Dispersion(NamedTuple):
    """Which of the scale and df are estimated, and their lower bounds.

    The likelihood leaves out a share `exact_share` of the rows, which the fit meets exactly.
    """

    fit_scale: bool
    fit_df: bool
    least_scale: float
    least_df: float
    exact_share: float = 0.0


@dataclass(frozen=True)
class StudentT(Loss):
    """log(1 + u), where u = (t - y)^2 / (df * scale^2).

    `location` and `spread` describe the targets, robustly. `dispersion` is None if neither the
    scale nor df is being estimated, and `free_df` says that df is to be, now or later.
    """

    df: float
    scale: float
    location: float
    spread: float = 1.0
    free_df: bool = False
    dispersion: Dispersion | None = None
    curvature_floor: float = -1.0

    @property
    def width(self) -> float:
        return math.sqrt(self.df) * self.scale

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
    def kernel(self) -> HeavyTails:
        return HeavyTails(self.scale, self.df, self.free_df, self.curvature_floor)

    def nuisance(self) -> ScaleSteps | None:
        return ScaleSteps(*self.dispersion) if self.dispersion else None

    def with_parameters(self, parameters: Sequence[float]) -> Self:
        scale, df = map(float, parameters)
        return self if (scale, df) == (self.scale, self.df) else replace(self, scale=scale, df=df)

    def merit(self, objective: float) -> float:
        """Return the penalised negative log-likelihood, on the objective's scale at `BASE_DF`."""
        if not self.free_df:
            return objective
        if self.dispersion and (share := self.dispersion.exact_share):
            constant = self.kernel.constant
            objective = constant + (objective - constant) / (1 - share)
        excess = float(_log_normalizer(self.df) - _log_normalizer(BASE_DF))
        return (objective * (self.df + 1) + 2 * excess) / (BASE_DF + 1)


def loss_at(point: Point) -> StudentT:
    """Return the loss under which a point was evaluated."""
    assert isinstance(point.problem.loss, StudentT)
    return point.problem.loss


def row_weights(residuals: Array, width: float) -> Array:
    """Return each row's weight in the fit: 1 for a residual of zero, and near 0 for an outlier."""
    return 1 / (1 + (residuals / width) ** 2)


def log_density(residuals: Array, df: Any, scale: Any) -> Any:
    """Return each residual's log-density; `df` and `scale` may have a value per column."""
    loss = np.log1p((residuals / scale) ** 2 / df)
    return -_log_normalizer(df) - np.log(scale) - (df + 1) / 2 * loss


def _log_normalizer(df: Any) -> Any:
    """Return the logarithm of what divides the Student-t density of scale one."""
    return betaln(df / 2, 0.5) + np.log(df) / 2
