"""What a Student-t fit warns of, in words that follow the estimator's name."""

from collections.abc import Mapping
from typing import Any

from ..._engine.problem import Point
from .diagnostics import Tails, interpolation
from .loss import loss_at
from .outline import Outline
from .rows import BASE_DF

# Ties dominate the fit once `Outline.critical_df` reaches this fraction of its df.
_NEAR_CRITICAL = 0.6
# An estimated df within this factor of its lower bound is held there.
_AT_BOUND = 1.01
# y is piled up if this share of the rows tie at its least value.
_PILE = 0.1

_COLLAPSED = (
    "has no optimum: the scale collapsed to zero, because the model fits too many rows exactly. "
    "Give a fixed scale, or raise df or alpha."
)
_INTERPOLATES = (
    "nearly interpolates: it spends {used:.0f} degrees of freedom on {n:.0f} rows, so it absorbs "
    "outliers{narrow}. Give a stronger penalty than alpha_, or a fixed scale."
)
_TOO_NARROW = ", scale_ is too small and its intervals are too narrow"
_SKEWED = (
    "finds {share:.0%} of the rows far out on one side, so y looks skewed, and the fit takes its "
    "tail for outliers. Transform y, as by a logarithm in TransformedTargetRegressor, or use "
    "SNSPPTweedieRegressor if y is not negative."
)
_PILED = "is the wrong model for this y: {ties}, its least, and the rest is a long tail. {remedy}."
_FOR_PILES = "Use SNSPPPoissonRegressor for counts, or SNSPPTweedieRegressor for amounts"
_BREAKS_DOWN = (
    "finds {share:.0%} of the rows far from the rest, but df={df:g} resists only {limit:.0%}. "
    "Use df='auto', or a lower df."
)
_TIES = "{share:.0%} of y is the one value {mode:g}"
_COLLAPSED_ON_TIES = "has no optimum: the scale collapsed to zero, because {ties}. {remedy}."
_DF_STAYS_HIGH = (
    "finds {share:.0%} of the rows far from the rest, but cannot lower df below {df:.3g} to resist "
    "them{because}. {remedy}."
)
_CLINGS_TO_TIES = (
    "fits little but the tied values: {ties}, which is nearly too much for df={df:g}. {remedy}."
)


class Doubts:
    """The reasons to doubt a fit, each with a remedy that is not in force."""

    def __init__(self, point: Point, outline: Outline, params: Mapping[str, Any]) -> None:
        self._point, self._outline, self._params = point, outline, params
        self._df, self._is_df_free = loss_at(point).df, params["df"] == "auto"
        self._ties = _TIES.format(share=outline.tied_share, mode=outline.mode)
        self._clings = outline.critical_df >= _NEAR_CRITICAL * self._df
        # The commonest y is also the least, as zero is of counts and amounts.
        is_floor = 0 <= outline.mode == outline.ends[0] < outline.ends[1]
        self._is_piled = is_floor and outline.tied_share >= _PILE

    def _for_ties(self, remedy: str) -> str:
        return _FOR_PILES if self._is_piled else remedy

    def of_collapse(self) -> str:
        if not self._clings:
            return _COLLAPSED
        remedy = "Give a fixed scale"
        if self._outline.tied_share < 1:
            remedy += f", or a df well above {self._outline.critical_df:.3g}"
        return _COLLAPSED_ON_TIES.format(ties=self._ties, remedy=self._for_ties(remedy))

    def of_ties(self) -> str | None:
        remedy = "Use df='auto', a higher df or a fixed scale"
        remedy = self._for_ties("Give a fixed scale" if self._is_df_free else remedy)
        message = _CLINGS_TO_TIES.format(ties=self._ties, df=self._df, remedy=remedy)
        return message if self._clings else None

    def of_interpolation(self, n: float) -> str | None:
        if not (found := interpolation(self._point, n)):
            return None
        return _INTERPOLATES.format(used=found.used, n=n, narrow=_TOO_NARROW * found.is_narrow)

    def of_tails(self) -> str | None:
        tails, df = Tails.at(self._point), self._df
        is_broken = tails.is_inflated and tails.gross > 1 / (df + 1)
        if is_broken and not (self._is_df_free or self._is_piled):
            return _BREAKS_DOWN.format(share=tails.gross, df=df, limit=1 / (df + 1))
        # Among many ties the few other rows always look far out, so only a large share counts.
        if is_broken and self._is_df_free and tails.gross > 1 / (BASE_DF + 1):
            because = f", because {self._ties}" * (df < _AT_BOUND * self._outline.least_df)
            remedy = self._for_ties("Give a fixed scale")
            return _DF_STAYS_HIGH.format(share=tails.gross, df=df, because=because, remedy=remedy)
        if self._is_piled and tails.outgrow_a_pile:
            return _PILED.format(ties=self._ties, remedy=_FOR_PILES)
        return _SKEWED.format(share=tails.far.max()) if tails.is_skewed else None
