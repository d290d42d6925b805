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
from .diagnostics import residuals_at
from .dispersion import Dispersion
from .doubts import Doubts
from .loss import StudentT, loss_at, row_weights
from .outline import Outline
from .rows import BASE_DF
from .scale_steps import DF_BOUNDS
from .starts import GradualStarts

DEFAULT_ALPHA = 0.01
# An estimated df starts where half of the rows may be outliers, and rises if they are not.
FIRST_DF = 1.0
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
        if start is None or earlier is None or earlier.get("status_") == "diverged":
            return start
        loss = self._loss_at(
            earlier.get("df_", FIRST_DF), earlier.get("scale_", self.outline.spread)
        )
        heavy = replace(loss, df=max(FIRST_DF, self._dispersion.least_df))
        return start._replace(losses=[loss, heavy] if loss.free_df else [loss])

    def _automatic_alpha(self, per_noise: float) -> float:
        """In units of the scale, the noise level follows from df."""
        df = BASE_DF if self.params["df"] == "auto" else float(self.params["df"])
        return per_noise * 2 / math.sqrt((df + 1) * (df + 3))

    def _no_optimum(self, result: Result) -> str:
        return Doubts(result.point, self.outline, self.params).of_collapse()

    def caveat(self, point: Point, asked: Asked) -> Verdict | None:
        if self.params["scale"] != "auto":
            return None
        doubts = Doubts(point, self.outline, self.params)
        message = (
            doubts.of_ties() or doubts.of_interpolation(asked.is_searched) or doubts.of_tails()
        )
        self.is_overwhelmed = doubts.is_overwhelmed
        return Verdict(message) if message else None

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
