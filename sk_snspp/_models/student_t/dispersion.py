"""Estimates of the scale and degrees of freedom, renewed between the driver's iterations."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from ..._engine.losses import Loss, Sums
from .scale_steps import ScaleSteps

if TYPE_CHECKING:
    from .loss import StudentT

_MAX_SWEEPS = 100
# Sweeps end at this share of the tolerance, or of the scale's move, which the next step undoes.
_TOLERANCE_SHARE, _MOVE_SHARE = 1 / 4, 0.01
# The factor by which df may change per iteration, so that the coefficients can keep up.
_DF_FACTOR = math.e


class Dispersion(NamedTuple):
    """Which of the scale and df are estimated, and their lower bounds."""

    fit_scale: bool
    fit_df: bool
    least_scale: float
    least_df: float


class Sweeps(ScaleSteps):
    """Takes turns on the scale and df until both are about right for the coefficients."""

    def refit(
        self,
        loss: "StudentT",
        sums: Sums,
        sums_under: Callable[[Loss], Sums],
        unit_penalty: tuple[float, float],
        tolerance: float,
        is_exact: bool,
    ) -> Loss:
        first, lowest, highest = loss.scale, loss.df / _DF_FACTOR, loss.df * _DF_FACTOR
        for _ in range(_MAX_SWEEPS):
            if step := self._steps(loss, sums, unit_penalty)[0]:
                loss = replace(loss, scale=max(loss.scale * math.exp(step), self.least_scale))
                sums = sums_under(loss)
            if df_step := self._steps(loss, sums, unit_penalty)[1]:
                df = min(max(loss.df * math.exp(df_step), lowest), highest)
                df_step, loss = math.log(df / loss.df), replace(loss, df=df)
                sums = sums_under(loss)
            moved = abs(math.log(loss.scale / first))
            enough = max(_TOLERANCE_SHARE * tolerance, _MOVE_SHARE * min(moved, 1))
            if max(abs(step), abs(df_step)) <= enough:
                break
        if is_exact and self.fit_scale:
            return replace(loss, scale=self.extrapolated(first, loss.scale))
        return loss

    def _steps(
        self, loss: "StudentT", sums: Sums, unit_penalty: tuple[float, float]
    ) -> tuple[float, float]:
        kernel, (linear, quadratic) = loss.kernel, unit_penalty
        parts = kernel.linear_factor * linear, kernel.quadratic_factor * quadratic
        return self.steps(loss.df, loss.scale, sums, parts)
