"""Estimates of the scale and degrees of freedom, renewed between the driver's iterations."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from ..._engine.losses import Loss, Sums
from .scale_steps import DF_BOUNDS, ScaleSteps

if TYPE_CHECKING:
    from .loss import StudentT

_MAX_SWEEPS = 100
# Sweeps end at this share of the tolerance, or of the whole move, which the next step undoes.
_TOLERANCE_SHARE, _MOVE_SHARE = 1 / 4, 0.01
# The factor by which df may change per iteration, so that the coefficients can keep up.
_DF_FACTOR = math.e
# The most that a secant stretches a step of df.
_MOST_STRETCH = 30


class Dispersion(NamedTuple):
    """Which of the scale and df are estimated, their lower bounds, and see `ScaleSteps`."""

    fit_scale: bool
    fit_df: bool
    least_scale: float
    least_df: float
    exact_share: float = 0.0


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
        first, lowest = loss, max(loss.df / _DF_FACTOR, self.least_df)
        highest = min(loss.df * _DF_FACTOR, DF_BOUNDS[1])
        last = None
        for _ in range(_MAX_SWEEPS):
            if step := self._steps(loss, sums, unit_penalty)[0]:
                loss = replace(loss, scale=max(loss.scale * math.exp(step), self.least_scale))
                sums = sums_under(loss)
            if df_step := self._steps(loss, sums, unit_penalty)[1]:
                df_step, last = _stretched(loss.df, df_step, last), (loss.df, df_step)
                df = min(max(loss.df * math.exp(df_step), lowest), highest)
                df_step, loss = math.log(df / loss.df), replace(loss, df=df)
                sums = sums_under(loss)
            moved = max(abs(math.log(loss.scale / first.scale)), abs(math.log(loss.df / first.df)))
            enough = max(_TOLERANCE_SHARE * tolerance, _MOVE_SHARE * min(moved, 1))
            if max(abs(step), abs(df_step)) <= enough:
                break
        if is_exact and self.fit_scale:
            return replace(loss, scale=self.extrapolated(first.scale, loss.scale))
        return loss

    def _steps(
        self, loss: "StudentT", sums: Sums, unit_penalty: tuple[float, float]
    ) -> tuple[float, float]:
        kernel, (linear, quadratic) = loss.kernel, unit_penalty
        parts = kernel.linear_factor * linear, kernel.quadratic_factor * quadratic
        return self.steps(loss.df, loss.scale, sums, parts)


def _stretched(df: float, step: float, last: tuple[float, float] | None) -> float:
    """Return the secant step in log(df), given the df and Newton step of the sweep before.

    The scale follows each move of df, so Newton's steps at a fixed scale fall far short.
    """
    if last is None or step == last[1]:
        return step
    return step * min(max(math.log(df / last[0]) / (last[1] - step), 1), _MOST_STRETCH)
