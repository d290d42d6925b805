"""Student-t regression: the first scale and df, and the regressors' attributes."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ..._engine.data import Dataset, LocalDataset
from ..._engine.driver import Result
from ..._engine.losses import Loss
from ..._engine.paths.starts import Start
from ..._engine.penalties import Penalty
from ..._engine.problem import Point
from ..._engine.runtime.numbers import Array
from ..._estimators.family import Attributes
from ..._estimators.regressor import RegressionFamily
from ..._estimators.reporting import Asked, Verdict
from ..._inputs.weights import normalize_weights
from . import messages
from .diagnostics import Tails, interpolation, residuals_at
from .dispersion import Dispersion
from .loss import StudentT, loss_at, row_weights
from .outline import Outline
from .rows import BASE_DF
from .scale_steps import DF_BOUNDS
from .starts import GradualStarts

DEFAULT_ALPHA = 0.01
# An estimated df starts where half of the rows may be outliers, and rises if they are not.
FIRST_DF = 1.0
# Ties whose critical df is this share of the actual one dominate the fit.
_NEAR_CRITICAL = 0.6
# An estimated df within this factor of its lower bound is held there.
_AT_BOUND = 1.01
# A floor with this share of y is a pile.
_PILE = 0.1
# A first scale this far above the least one is not taken for a collapse.
_HEADROOM = 10


class StudentTFamily(RegressionFamily):
    """A linear model with Student-t noise.

    Attributes
    ----------
    is_overwhelmed
        Whether the last `caveat` found more outliers than the default df resists.
    """

    starts, default_alpha = GradualStarts(), DEFAULT_ALPHA
    path_fields: ClassVar = {"scales": "scale_", "dfs": "df_"}
    is_overwhelmed = False

    def _encode(self, data: Dataset) -> Loss:
        params = self.params
        self.total_weight = normalize_weights(data)
        self.outline = outline = Outline.of(data, params["fit_intercept"])
        fit_df, fit_scale = params["df"] == "auto", params["scale"] == "auto"
        least_df = outline.least_df if fit_scale else DF_BOUNDS[0]
        self._dispersion = Dispersion(fit_scale, fit_df, outline.least_scale, least_df)
        return self._loss_at(FIRST_DF, outline.spread)

    def _level(self, data: Dataset) -> float:
        """Return zero: the location is already that of y less the offsets."""
        return 0.0

    def _loss_at(self, df: float, scale: float) -> StudentT:
        """Return the loss with these first guesses for whichever of the two are estimated."""
        fit_scale, fit_df, least_scale, least_df = self._dispersion
        return StudentT(
            min(max(df, least_df), DF_BOUNDS[1]) if fit_df else float(self.params["df"]),
            max(scale, _HEADROOM * least_scale) if fit_scale else float(self.params["scale"]),
            self.outline.location,
            self.outline.spread,
            fit_df,
            self._dispersion if fit_scale or fit_df else None,
        )

    @property
    def start(self) -> Start | None:
        """The earlier fit, and the same with heavy tails again.

        Under a high df, new outliers would inflate the scale before the df could fall.
        """
        start, earlier = super().start, self.earlier
        if start is None or earlier is None or earlier["status_"] == "diverged":
            return start
        loss = self._loss_at(earlier["df_"], earlier["scale_"])
        heavy = replace(loss, df=max(FIRST_DF, self._dispersion.least_df))
        return start._replace(losses=[loss, heavy] if loss.free_df else [loss])

    def _automatic_alpha(self, per_noise: float) -> float:
        """In units of the scale, the noise level follows from df."""
        df = BASE_DF if self.params["df"] == "auto" else float(self.params["df"])
        return per_noise * 2 / math.sqrt((df + 1) * (df + 3))

    def _no_optimum(self, result: Result) -> str:
        if not self._clings_to_ties(result.point):
            return messages.COLLAPSED
        critical = self.outline.critical_df
        or_df = f", or a df well above {critical:.3g}" if self.outline.tied_share < 1 else ""
        remedy = self._for_ties(f"Give a fixed scale{or_df}")
        return messages.COLLAPSED_ON_TIES.format(ties=self._ties, remedy=remedy)

    @property
    def _is_piled(self) -> bool:
        """Whether the commonest y is also the least, as zero is of counts and amounts."""
        outline = self.outline
        return bool(
            0 <= outline.mode == outline.ends[0] < outline.ends[1] and outline.tied_share >= _PILE
        )

    def _for_ties(self, remedy: str) -> str:
        return messages.FOR_PILES if self._is_piled else remedy

    @property
    def _ties(self) -> str:
        return messages.TIES.format(share=self.outline.tied_share, mode=self.outline.mode)

    def _clings_to_ties(self, point: Point) -> bool:
        return self.outline.critical_df >= _NEAR_CRITICAL * loss_at(point).df

    def caveat(self, point: Point, asked: Asked) -> Verdict | None:
        if self.params["scale"] != "auto":
            return None
        df, is_free = loss_at(point).df, self.params["df"] == "auto"
        if self._clings_to_ties(point):
            remedy = (
                "Give a fixed scale" if is_free else "Use df='auto', a higher df or a fixed scale"
            )
            remedy = self._for_ties(remedy)
            return Verdict(messages.CLINGS_TO_TIES.format(ties=self._ties, df=df, remedy=remedy))
        if found := interpolation(point):
            words = {
                "narrow": messages.TOO_NARROW * found.is_narrow,
                "remedy": self._stronger(asked),
            }
            return Verdict(
                messages.INTERPOLATES.format(used=found.used, n=self.data.n_effective, **words)
            )
        tails = Tails.at(point)
        if (
            tails.is_inflated
            and tails.gross > 1 / (df + 1)
            and (verdict := self._breakdown(tails, df))
        ):
            return verdict
        if self._is_piled and tails.outgrow_a_pile:
            return Verdict(messages.PILED.format(ties=self._ties, remedy=messages.FOR_PILES))
        return Verdict(messages.SKEWED.format(share=tails.far.max())) if tails.is_skewed else None

    def _breakdown(self, tails: Tails, df: float) -> Verdict | None:
        if self.params["df"] != "auto" and not self._is_piled:
            self.is_overwhelmed = df == BASE_DF
            return Verdict(
                messages.BREAKS_DOWN.format(share=tails.gross, df=df, limit=1 / (df + 1))
            )
        # Among many ties the few other rows always look far out, so only a large share counts.
        if self.params["df"] != "auto" or tails.gross <= 1 / (BASE_DF + 1):
            return None
        because = f", because {self._ties}" if df < _AT_BOUND * self.outline.least_df else ""
        words = {"because": because, "remedy": self._for_ties("Give a fixed scale")}
        return Verdict(messages.DF_STAYS_HIGH.format(share=tails.gross, df=df, **words))

    def _stronger(self, asked: Asked) -> str:
        """Name ways to a stronger penalty that are not in force."""
        if asked.is_searched:
            return "Give alphas that end above alpha_, or a fixed scale"
        if self.params["alpha"] == "auto" and self.params["standardize"]:
            return f"Raise alpha above {self.alpha:.2g}, or use SNSPPStudentTRegressorCV"
        return "Raise alpha, or use alpha='auto' with standardize=True, or SNSPPStudentTRegressorCV"

    def _predictors(self, coefs: Array, parameters: Array, penalty: Penalty) -> Attributes:
        return super()._predictors(coefs, parameters, penalty) | {
            "scale_": parameters[:, 0],
            "df_": parameters[:, 1],
            "y_bounds_": np.tile(self.outline.bounds(self.n_samples), (len(coefs), 1)),
        }

    def _own_attributes(self, result: Result) -> Attributes:
        point, weights = result.point, None
        if isinstance(point.problem.data, LocalDataset):
            weights = row_weights(residuals_at(point), loss_at(point).width)
        return {"n_iter_": result.n_iter, "row_weights_": weights}
