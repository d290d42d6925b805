"""Signs that a Student-t optimum is a poor model: near interpolation, and heavy or skewed tails.

A fit with k degrees of freedom on n rows has leave-one-out residuals of about r / (1 - k / n), as
in generalised cross-validation (Craven and Wahba, 1979). Tails are measured in robust deviations,
median |r - median r| / 0.6745, which is the standard deviation for normal residuals r.
"""

from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import stdtrit
from sklearn.exceptions import ConvergenceWarning

from ..._engine.conditions import degrees_of_freedom
from ..._engine.kernels.numbers import Array
from ..._engine.matrices.partition import Partition
from ..._engine.objective.loss import Loss
from ..._engine.problem import Point
from ..._fit.diagnostics import Diagnostic, Kind, unconverged
from ..._fit.robust import NORMAL_MAD, weighted_quantile
from ..._fit.strength import SAFE_SHARE
from .outline import Outline
from .rows import BASE_DF, HeavyTails

# A fit interpolates from this many degrees of freedom per row. Down to `SAFE_SHARE`, it also does
# if 95% intervals would cover less than the last share of left-out rows.
_INTERPOLATING_SHARE, _NOMINAL_COVERAGE, _LEAST_COVERAGE = 0.8, 0.95, 0.8
# A residual this many robust deviations from the median is a gross outlier.
_GROSS = 6
# Outliers have taken hold of a scale that is this many robust deviations.
_INFLATED = 2
# Normal noise all but never lies this many deviations out.
_FAR = 3
# A tail is long if it has this share of the rows out there, and this many times the other's.
_SKEWED_SHARE, _LOPSIDED = 0.15, 2.5
# A long tail is full if this share of its rows are not gross outliers.
_FULL_SHARE = 0.2
# Intervals that miss more than this share of the very rows that were fitted are of no use.
_MOST_MISSED = 0.1
# A model that explains this share of the variance, tails included, has not lost its signal to them.
_GOOD_FIT = 0.5

_TIES = "{tied:.0%} of y is the one value {mode:g}"
_FIXED = {"scale": "Give a fixed scale", "": "Use another loss"}
_FOR_PILES = {
    "loss": "Use loss='poisson' for counts, or loss='tweedie' for amounts",
    "": "Use SNSPPPoissonRegressor for counts, or SNSPPTweedieRegressor for amounts",
}
_NO_OPTIMUM = "has no optimum: the scale collapsed to zero, because "
_COLLAPSED = unconverged(
    _NO_OPTIMUM + "the model fits too many rows exactly",
    scale="Give a fixed scale, or raise df or alpha",
    otherwise="Raise df or alpha",
)
_COLLAPSED_ON_TIES = Kind(_NO_OPTIMUM + _TIES, _FIXED, ConvergenceWarning)
_CLINGS_TO_TIES = Kind(
    "fits little but the tied values: " + _TIES + ", which is nearly too much for df={df:g}", _FIXED
)
_INTERPOLATES = Kind(
    "nearly interpolates: it spends {used:.0f} degrees of freedom on {n:.0f} rows, so it absorbs "
    "outliers",
    {"scale": "Give a stronger penalty than alpha_, or a fixed scale", "": "Raise alpha"},
)
_TOO_NARROW = _INTERPOLATES._replace(
    cause=_INTERPOLATES.cause + ", scale_ is too small and its intervals are too narrow"
)
_FAR_ROWS = "finds {share:.0%} of the rows far from the rest, but "
_BREAKS_DOWN = Kind(
    _FAR_ROWS + "df={df:g} resists only {limit:.0%}", {"": "Use df='auto', or a lower df"}
)
_DF_STAYS_HIGH = Kind(_FAR_ROWS + "cannot lower df below {df:.3g} to resist them", _FIXED)
_TIES_HOLD_DF = _DF_STAYS_HIGH._replace(cause=f"{_DF_STAYS_HIGH.cause}, because {_TIES}")
_PILED = Kind(
    f"is the wrong model for this y: {_TIES}, its least, and the rest is a long tail", _FOR_PILES
)
_TRANSFORM = "Transform y, as by a logarithm in TransformedTargetRegressor, or use "
_SKEWED = Kind(
    "finds {share:.0%} of the rows far out on one side, so y looks skewed, and the fit takes its "
    "tail for outliers",
    {
        "loss": _TRANSFORM + "loss='tweedie' if y is not negative",
        "": _TRANSFORM + "SNSPPTweedieRegressor if y is not negative",
    },
)


def residuals_at(point: Point) -> Array:
    """Return the residuals of all rows."""
    return np.concatenate(point.problem.data.map(partial(_residuals, loss_at(point), point.coef)))


def _spaced_residuals(point: Point) -> tuple[Array, Array]:
    return point.problem.data.spaced(partial(_residuals, loss_at(point), point.coef))


def _residuals(loss: Loss, coef: Array, partition: Partition) -> Array:
    return partition.targets.net - partition.predictions(loss, coef)[:, 0]


class Interpolation(NamedTuple):
    """The degrees of freedom that a fit spends, and whether its intervals are too narrow."""

    used: float
    is_narrow: bool


def interpolation(point: Point, n: float) -> Interpolation | None:
    """Describe the fit to rows that are worth `n`, if it nearly interpolates."""
    if point.n_nonzero < SAFE_SHARE * n or (used := degrees_of_freedom(point)) < SAFE_SHARE * n:
        return None
    # Leaving a row out divides its residual by about 1 - used / n.
    residuals, weights = _spaced_residuals(point)
    is_covered = np.abs(residuals) < _half_width(point) * max(1 - used / n, 1 / n)
    is_narrow = bool(np.average(is_covered, weights=weights) < _LEAST_COVERAGE)
    return Interpolation(used, is_narrow) if is_narrow or used >= _INTERPOLATING_SHARE * n else None


def _half_width(point: Point) -> float:
    loss = loss_at(point)
    return float(loss.scale * stdtrit(loss.df, (1 + _NOMINAL_COVERAGE) / 2))


class Tails(NamedTuple):
    """The shares of the rows that lie far out, in robust deviations from the median residual.

    Attributes
    ----------
    gross
        Beyond `_GROSS` deviations, on either side.
    far, shoulder
        Each a pair, for the lower and the upper tail: beyond `_FAR` deviations, and between that
        and `_GROSS`.
    missed
        Outside the fit's 95% intervals.
    explained
        The R^2 of the fit.
    is_inflated
        Whether outliers have taken hold of the scale.
    """

    gross: float
    far: Array
    shoulder: Array
    missed: float
    explained: float
    is_inflated: bool

    @classmethod
    def at(cls, point: Point) -> Self:
        residuals, weights = _spaced_residuals(point)
        weights, centered = (
            weights / weights.sum(),
            residuals - weighted_quantile(residuals, weights),
        )
        deviation = weighted_quantile(np.abs(centered), weights) / NORMAL_MAD
        sides = np.array([-centered, centered])
        far, gross = ((sides > reach * deviation) @ weights for reach in (_FAR, _GROSS))
        missed = float((np.abs(residuals) > _half_width(point)) @ weights)
        is_inflated = loss_at(point).scale > _INFLATED * deviation
        y, _ = point.problem.data.spaced(attrgetter("targets.net"))
        explained = 1 - float(weights @ residuals**2 / (weights @ (y - weights @ y) ** 2))
        return cls(float(gross.sum()), far, far - gross, missed, explained, is_inflated)

    @property
    def is_skewed(self) -> bool:
        """Whether one tail is long and full; gross errors would leave a gap before them."""
        long = int(self.far.argmax())
        is_lopsided = self.far[long] >= max(_SKEWED_SHARE, _LOPSIDED * self.far[1 - long])
        is_full = self.shoulder[long] >= _FULL_SHARE * self.far[long]
        return bool(is_lopsided and is_full and self.explained < _GOOD_FIT)

    @property
    def outgrow_a_pile(self) -> bool:
        """Whether the fit misses the rows above the least y, given that many rows tie there."""
        is_missed = self.missed > _MOST_MISSED or self.far[1] > _SKEWED_SHARE or self.explained < 0
        return bool(is_missed and self.explained < _GOOD_FIT)


class Symptoms:
    """The diagnostics of a fit, each with a remedy that is not in force."""

    # Ties dominate the fit once `Outline.critical_df` reaches this fraction of its df.
    _near_critical = 0.6
    # An estimated df within this factor of its lower bound is held there.
    _at_bound = 1.01
    # y is piled up if this share of the rows tie at its least value.
    _pile = 0.1

    def __init__(self, point: Point, outline: Outline, is_df_free: bool) -> None:
        self._point, self._outline = point, outline
        self._df, self._is_df_free = loss_at(point).df, is_df_free
        self._clings = outline.critical_df >= self._near_critical * self._df
        # The commonest y is also the least, as zero is of counts and amounts.
        is_floor = 0 <= outline.mode == outline.ends[0] < outline.ends[1]
        self._is_piled = is_floor and outline.tied_share >= self._pile

    def _about_ties(self, kind: Kind, **figures: Any) -> Diagnostic:
        kind = kind._replace(remedies=_FOR_PILES) if self._is_piled else kind
        tied, mode = self._outline.tied_share, self._outline.mode
        return kind.found(tied=tied, mode=mode, df=self._df, **figures)

    def of_collapse(self) -> Diagnostic:
        if not self._clings:
            return _COLLAPSED.found()
        higher_df = ", or a df well above {critical:.3g}" * (self._outline.tied_share < 1)
        kind = _COLLAPSED_ON_TIES.adding(higher_df)
        return self._about_ties(kind, critical=self._outline.critical_df)

    def of_ties(self) -> Diagnostic | None:
        kind = _CLINGS_TO_TIES
        if not self._is_df_free:
            remedies = {"scale": "Use df='auto', a higher df or a fixed scale", "": "Use df='auto'"}
            kind = kind._replace(remedies=remedies)
        return self._about_ties(kind) if self._clings else None

    def of_interpolation(self, n: float) -> Diagnostic | None:
        if not (found := interpolation(self._point, n)):
            return None
        return (_TOO_NARROW if found.is_narrow else _INTERPOLATES).found(used=found.used, n=n)

    def of_tails(self) -> Diagnostic | None:
        tails, df = Tails.at(self._point), self._df
        is_broken = tails.is_inflated and tails.gross > 1 / (df + 1)
        if is_broken and not (self._is_df_free or self._is_piled):
            return _BREAKS_DOWN.found(share=tails.gross, df=df, limit=1 / (df + 1))
        # Among many ties the few other rows always look far out, so only a large share counts.
        if is_broken and self._is_df_free and tails.gross > 1 / (BASE_DF + 1):
            is_held = df < self._at_bound * self._outline.least_df
            return self._about_ties(_TIES_HOLD_DF if is_held else _DF_STAYS_HIGH, share=tails.gross)
        if self._is_piled and tails.outgrow_a_pile:
            return self._about_ties(_PILED)
        return _SKEWED.found(share=tails.far.max()) if tails.is_skewed else None


def loss_at(point: Point) -> HeavyTails:
    """Return the loss under which a point was evaluated."""
    return point.problem.loss
