"""The strength of ``alpha="auto"``: a formula in the shape of X, times the level of the noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._engine.diagnostics.automatic_alpha import (
    MOST_SUPPORT,
    Character,
    automatic_alpha,
    informative_rows,
    scaled_strength,
)
from .._engine.diagnostics.leave_one_out import held_out_loss
from .._engine.fitter import Fitter
from .._engine.paths.starts import ROUGH
from .._engine.problem import Point
from .._inputs.weights import Weighting

# A fit this close to its optimum tells its loss to a small part of what a user would notice.
PILOT = ROUGH._replace(tol=1e-3)
# The scaled deviance that chance does not explain: the difference in AIC that Burnham and Anderson
# (2002) call decisive.
DECISIVE = 10
# An automatic strength is one of a ladder with this ratio, so that rounding cannot sway it.
_RUNG = 2 ** -(1 / 8)
# Each round brings the noise level much closer; one that falls further finds no noise at all.
_MAX_ROUNDS, _LEAST_NOISE = 30, 1e-6
# With fewer coefficients per row than this, even heavy tails leave little to overfit.
_SAFE_SUPPORT = 1e-3
# A stronger penalty must save this share of the held-out loss, and more than chance would.
_LEAST_GAIN = 0.005
# With fewer rows, one or two of them can sway that loss by more than overfitting does.
_LEAST_ROWS = 300
# Each fit takes more signal out of the slopes, which then tell the weights' meaning better.
_RECOUNTS = 2
# A wide table of rare columns, such as words, holds many weak signals, and a column that is kept by
# mistake seldom meets a new row. Five corpora in 14 encodings want 0.06 to 0.5 of the strength.
_RARE_SHARE = 1 / 3
# By then a lasso is far beyond the universal threshold.
_MOST_DOUBLINGS = 6


@dataclass
class Strength:
    """Chooses the strength of a fitter's problem, whose rows are worth `n_samples`."""

    fitter: Fitter
    weighting: Weighting
    n_samples: float

    @cached_property
    def _character(self) -> Character:
        return Character.of(self.fitter.problem, self.n_samples)

    def per_noise(self, n_samples: float) -> float:
        """Return the strength for slopes with a standard deviation of one."""
        return (
            automatic_alpha(self.fitter.problem.data.n_columns, n_samples)
            * self._character.independence
        )

    def estimated(self, least: float = 0.0) -> float:
        """Return the strength, no less than `least`, for the noise that rough fits find."""
        alpha = self._scaled(self.n_samples, least)
        if self.weighting.is_uneven and self.weighting.n_copies is None:
            for _ in range(_RECOUNTS):
                point = self.fitter.automatic(PILOT).solve(alpha).point
                alpha = self._scaled(informative_rows(point), least)
        # The estimate of the leave-one-out loss is too rough for few rows or collinear columns.
        is_judged = self._character.independence == 1 and self.n_samples >= _LEAST_ROWS
        alpha *= self._factor_against_overfitting(alpha) if is_judged else 1
        # This comes last: both estimates above misjudge fits that give rows columns of their own.
        width = min(self.fitter.problem.data.n_columns / self.n_samples, 1)
        return max(alpha * _RARE_SHARE ** (self._character.rarity * width), least)

    def raised(self, alpha: float, is_too_weak: Callable[[Point], bool]) -> float:
        """Raise a strength by half doublings, until a rough fit no longer finds it too weak."""
        pilot = self.fitter.automatic(PILOT)
        for _ in range(2 * _MOST_DOUBLINGS):
            if pilot.solver.clock.expired or not is_too_weak(pilot.solve(alpha).point):
                break
            alpha *= math.sqrt(self._doubling)
        return alpha

    @property
    def _doubling(self) -> float:
        """A ridge's strength has the square of the lasso's unit."""
        return float(2 ** (2 - self.fitter.l1_ratio))

    def _scaled(self, n_samples: float, least: float) -> float:
        """Multiply by the noise level, the spread of the slopes, as in the scaled lasso.

        That level is the one which the fit at the resulting strength leaves.
        """
        problem, ratio = self.fitter.problem, self.fitter.l1_ratio
        per_noise, top = self.per_noise(n_samples), math.sqrt(problem.null.sums.squared_slope)
        if not problem.null.sums.value > problem.kernel.resolution:
            return per_noise

        def strength(noise: float) -> float:
            return max(scaled_strength(per_noise, noise, ratio, problem.loss), least)

        if ratio == 0:
            return strength(top)
        pilot = self.fitter.automatic(PILOT)
        path, rung = pilot.walk(strength(top)), 0
        for _ in range(_MAX_ROUNDS):
            point = path.fit(strength(top * _RUNG**rung), PILOT).point
            if len(point.support) > MOST_SUPPORT * self.n_samples:
                break
            share = max(math.sqrt(point.sums.squared_slope) / top, _LEAST_NOISE)
            before, rung = rung, max(round(math.log(share, _RUNG)), rung)
            if rung <= before + 1:
                break
        return strength(top * _RUNG**rung)

    def _factor_against_overfitting(self, alpha: float) -> float:
        """Raise the strength where the leave-one-out loss clearly calls for that.

        The formula assumes normal noise and some signal. It keeps too much where most of many rare
        levels hold none, and all the more under heavy tails.
        """
        pilot, n_copies = self.fitter.automatic(PILOT), self.weighting.n_copies
        path = pilot.walk(alpha)
        point = path.fit(alpha, PILOT).point
        if point.n_nonzero < _SAFE_SUPPORT * self.n_samples:
            return 1.0
        margin = max(DECISIVE / self.n_samples, _LEAST_GAIN)
        best, bar = 1.0, (1 - margin) * held_out_loss(point, n_copies)
        for factor in self._doubling ** np.arange(1, _MOST_DOUBLINGS + 1):
            # The training loss only rises from here, and the held-out loss lies above it.
            if point.sums.value >= bar or not point.n_nonzero or pilot.solver.clock.expired:
                break
            point = path.fit(factor * alpha, PILOT).point
            if point.sums.value < bar and (loss := held_out_loss(point, n_copies)) < bar:
                best, bar = float(factor), loss
        return best
