"""The strength of ``alpha="auto"``: a formula in the shape of X, times the level of the noise.

For n rows and p standardised columns, and per unit of noise in the slopes,

    alpha = 0.45 sqrt(2 log(p) / n) min(sqrt(2 p / n), 1).

The first root is the universal threshold of Donoho and Johnstone (1994).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from .._engine.fitter import Fitter
from .._engine.kernels.numbers import Array, indices
from .._engine.matrices.partition import Partition
from .._engine.objective.loss import Loss
from .._engine.path import Path
from .._engine.problem import Point, Problem
from .._engine.starts import ROUGH
from .._engine.working_set import WorkingSet
from .._inputs.weights import Weighting
from .family import Family
from .leave_one_out import held_out_loss

# The universal threshold keeps out all noise, and much signal. This share of it predicts best
# among those whose intervals keep their coverage on wide data.
_SHARE = 0.45
# With more rows per column than this, noise does little harm and shrinkage is mostly bias.
_ROWS_PER_COLUMN = 2
# A model can spend a degree of freedom per this many rows on noise without harm.
_ROWS_PER_DIRECTION = 10
# Directions with at least this standard deviation count as those of independent columns.
_INDEPENDENT = 0.5
# Even columns that are exactly collinear keep this share of the strength, so that the optimum stays
# well defined. Spectra and polynomials lose much by a larger share.
_LEAST_SPREAD = 0.001
# A column is rare beyond this kurtosis, which is that of a dummy for one row in fifty.
_RARE_KURTOSIS = 50
# A sample of X that shows its collinearity in milliseconds.
_MAX_ROWS, _MAX_COLUMNS = 2000, 200
# With more coefficients per row than this, the slopes say little of the noise, and it stays.
MOST_SUPPORT = 0.5
# With fewer degrees of freedom per row than this, a fit is far from interpolating.
SAFE_SHARE = 1 / 3
# A fit this close to its optimum tells its loss to a small part of what a user would notice.
PILOT = ROUGH._replace(tol=1e-3)
# The scaled deviance that chance does not explain: one idle coefficient gains as much about once
# in 600 tables.
DECISIVE = 10


def automatic_alpha(n_features: int, n_samples: float) -> float:
    """Return a share of the largest gradient that noise gives to independent columns.

    Columns and slopes have a standard deviation of one.
    """
    universal = math.sqrt(2 * math.log(max(n_features, 2)) / n_samples)
    tallness = min(math.sqrt(_ROWS_PER_COLUMN * n_features / n_samples), 1)
    return _SHARE * universal * tallness


def informative_rows(point: Point) -> float:
    """Return the rows of equal weight that would give the gradient as much noise as these do.

    With weights w and slopes s that is sum(w s^2) / sum(w^2 s^2): Kish's number for sampling
    weights, and all rows for exposure, where the variance of s falls as 1 / w.
    """
    data = point.problem.data
    noise = sum(data.map(partial(_squared_weighted_slopes, point.problem.loss, point.coef)))
    rows = point.sums.squared_slope / noise if noise > 0 else 0
    return float(min(max(rows, data.n_effective), data.n_rows))


def _squared_weighted_slopes(loss: Loss, coef: Array, partition: Partition) -> float:
    slopes = loss.evaluate(partition.predictions(loss, coef), partition.targets).slope
    return float((slopes**2).sum())


def scaled_strength(per_noise: float, noise: float, l1_ratio: float, loss: Loss) -> float:
    """Multiply by the noise level, the norm of a row's slopes, which its outputs share.

    A ridge has other units, and gets a share of the curvature.
    """
    noise /= math.sqrt(loss.n_outputs)
    return per_noise / (l1_ratio / noise + (1 - l1_ratio) / loss.typical_curvature)


class Character(NamedTuple):
    """A factor on that strength, below 1 for collinear columns; and the share that are rare."""

    independence: float
    rarity: float

    @classmethod
    def of(cls, problem: Problem, n_samples: float) -> Self:
        data, columns = problem.data, spaced_columns(problem.data.n_columns)
        selection = WorkingSet.standardized(problem, columns, float).selection
        copy, targets, _ = data.spaced_rows(_MAX_ROWS, selection._replace(intercept=False))
        weights = targets.weights
        block = copy.block(slice(0, len(weights)), indices(copy.shape[1]))
        block = block[np.ptp(block, axis=1) > 0] if len(weights) else block[:0]
        if len(block) < 2:
            return cls(1.0, 0.0)
        shares = weights / weights.sum()
        block -= (block @ shares)[:, None]
        block /= np.sqrt(block**2 @ shares)[:, None]
        is_rare = np.square(block**2) @ shares > _RARE_KURTOSIS
        spread = _spread(block * np.sqrt(shares), n_samples)
        independence = min(max(spread / _INDEPENDENT, _LEAST_SPREAD), 1)
        return cls(independence, float(is_rare.mean()))


def spaced_columns(n_columns: int) -> Array:
    """List enough columns, evenly spaced, to show how collinear all are."""
    return indices(0, n_columns, max(-(-n_columns // _MAX_COLUMNS), 1))


def _spread(block: Array, n_samples: float) -> float:
    """Return the standard deviation of the first principal component that must be held back.

    It is about 1 for independent columns. Collinear ones, such as spectra, leave the noise so few
    directions that a far weaker penalty is safe, and they need one to reach their signal.
    """
    variances = np.linalg.eigvalsh(block @ block.T)[::-1]
    n_rows = min(n_samples, _MAX_ROWS)
    harmless = min(int(n_rows / _ROWS_PER_DIRECTION), (len(block) - 1) // 2)
    return math.sqrt(max(variances[harmless], 0) / max(len(block) / n_rows, 1))


@dataclass
class Strength:
    """Chooses the strength of a fitter's problem, whose rows are worth `n_samples`."""

    fitter: Fitter
    weighting: Weighting
    n_samples: float
    _path: Path | None = None

    # An automatic strength is one of a ladder with this ratio, so that rounding cannot sway it.
    _rung = 2 ** -(1 / 8)
    # Each round brings the noise level much closer; one that falls further finds no noise at all.
    _max_rounds, _least_noise = 30, 1e-6
    # With fewer coefficients per row than this, even heavy tails leave little to overfit.
    _safe_support = 1e-3
    # A stronger penalty must save this share of the held-out loss, and more than chance would.
    _least_gain = 0.005
    # With fewer rows, one or two of them can sway that loss by more than overfitting does.
    _least_rows = 300
    # Each fit takes more signal out of the slopes, which then tell the weights' meaning better.
    _recounts = 2
    # A wide table of rare columns, such as words, holds many weak signals, and a column that is
    # kept by mistake seldom meets a new row. Five corpora in 14 encodings want 0.06 to 0.5 of the
    # strength.
    _rare_share = 1 / 3
    # By then a lasso is far beyond the universal threshold.
    _most_doublings = 6

    def chosen(self, family: Family) -> float:
        """Return the model's automatic strength."""
        if family.slope_deviation is None:
            return self._estimated(family.least_strength / self.n_samples)
        alpha = self.per_noise(self.n_samples) * family.slope_deviation
        is_wide = self.fitter.problem.data.n_columns >= SAFE_SHARE * self.n_samples
        return self._raised(alpha, family.is_too_weak) if is_wide else alpha

    def _rough(self, alpha: float) -> Point:
        """Fit roughly, from the last such fit."""
        self._path = self._path or self.fitter.automatic(PILOT).walk(alpha)
        return self._path.point_at(alpha, PILOT)

    @cached_property
    def _character(self) -> Character:
        return Character.of(self.fitter.problem, self.n_samples)

    def per_noise(self, n_samples: float) -> float:
        """Return the strength for slopes with a standard deviation of one."""
        return (
            automatic_alpha(self.fitter.problem.data.n_columns, n_samples)
            * self._character.independence
        )

    def _estimated(self, least: float) -> float:
        """Return the strength, no less than `least`, for the noise that rough fits find."""
        alpha = self._scaled(self.n_samples, least)
        if self.weighting.is_uneven and self.weighting.n_copies is None:
            for _ in range(self._recounts):
                alpha = self._scaled(informative_rows(self._rough(alpha)), least)
        # The estimate of the leave-one-out loss is too rough for few rows or collinear columns.
        is_judged = self._character.independence == 1 and self.n_samples >= self._least_rows
        alpha *= self._factor_against_overfitting(alpha) if is_judged else 1
        # This comes last: both estimates above misjudge fits that give rows columns of their own.
        width = min(self.fitter.problem.data.n_columns / self.n_samples, 1)
        return max(alpha * self._rare_share ** (self._character.rarity * width), least)

    def _raised(self, alpha: float, is_too_weak: Callable[[Point], bool]) -> float:
        """Raise a strength by half doublings, until a rough fit no longer finds it too weak."""
        pilot = self.fitter.automatic(PILOT)
        for _ in range(2 * self._most_doublings):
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
        if not problem.null.sums.value > problem.loss.resolution:
            return per_noise

        def strength(noise: float) -> float:
            return max(scaled_strength(per_noise, noise, ratio, problem.loss), least)

        if ratio == 0:
            return strength(top)
        rung = 0
        for _ in range(self._max_rounds):
            point = self._rough(strength(top * self._rung**rung))
            if len(point.support) > MOST_SUPPORT * self.n_samples:
                break
            share = max(math.sqrt(point.sums.squared_slope) / top, self._least_noise)
            before, rung = rung, max(round(math.log(share, self._rung)), rung)
            if rung <= before + 1:
                break
        return strength(top * self._rung**rung)

    def _factor_against_overfitting(self, alpha: float) -> float:
        """Raise the strength where the leave-one-out loss clearly calls for that.

        The formula assumes normal noise and some signal. It keeps too much where most of many rare
        levels hold none, and all the more under heavy tails.
        """
        point, n_copies = self._rough(alpha), self.weighting.n_copies
        if point.n_nonzero < self._safe_support * self.n_samples:
            return 1.0
        margin = max(DECISIVE / self.n_samples, self._least_gain)
        best, bar = 1.0, (1 - margin) * held_out_loss(point, n_copies)
        for factor in self._doubling ** np.arange(1, self._most_doublings + 1):
            # The training loss only rises from here, and the held-out loss lies above it.
            if point.sums.value >= bar or not point.n_nonzero or self.fitter.solver.clock.expired:
                break
            point = self._rough(factor * alpha)
            if point.sums.value < bar and (loss := held_out_loss(point, n_copies)) < bar:
                best, bar = float(factor), loss
        return best
