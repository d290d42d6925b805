"""Student-t regression: the first scale and df, and the regressors' attributes."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ..._engine.data import Dataset, LocalDataset
from ..._engine.diagnostics.freedom import degrees_of_freedom
from ..._engine.driver import Ending, Result
from ..._engine.losses import Loss
from ..._engine.paths.starts import Start
from ..._engine.penalties import Penalty
from ..._engine.problem import Point
from ..._engine.runtime.numbers import Array
from ..._estimators.family import Attributes, Family
from ..._estimators.reporting import Verdict
from ..._estimators.strength import Strength
from ..._inputs.weights import normalize_weights
from .diagnostics import SAFE_SHARE, interpolation, residuals_at
from .doubts import Doubts
from .loss import Dispersion, StudentT, loss_at, row_weights
from .outline import TIE_MARGIN, Outline
from .rows import BASE_DF
from .scale_steps import DF_BOUNDS
from .starts import GradualStarts

# An estimated df starts where half of the rows may be outliers, and rises if they are not.
FIRST_DF = 1.0
# A first scale this far above the least one is not taken for a collapse.
_HEADROOM = 10
_SETTLED = Ending.CONVERGED, Ending.COLLAPSED
# The scale and df of a fit that ended so are no start for another.
_ASTRAY = "diverged", "no_optimum"
# With more degrees of freedom per row, `revise` would have too few rows left; the fit warns.
_MOST_EXACT = 0.5


def dispersion_of(params: Mapping[str, Any], outline: Outline) -> Dispersion:
    """Return what is to be estimated, within the bounds that y sets."""
    fit_df, fit_scale = params["df"] == "auto", params["scale"] == "auto"
    least_df = outline.least_df if fit_scale else DF_BOUNDS[0]
    return Dispersion(fit_scale, fit_df, outline.least_scale, least_df)


def first_loss(
    params: Mapping[str, Any], outline: Outline, dispersion: Dispersion, df: float, scale: float
) -> StudentT:
    """Return the loss with these first guesses for whichever of the two are estimated."""
    fit_scale, fit_df, least_scale, least_df, _ = dispersion
    return StudentT(
        min(max(df, least_df), DF_BOUNDS[1]) if fit_df else float(params["df"]),
        max(scale, _HEADROOM * least_scale) if fit_scale else float(params["scale"]),
        outline.location,
        outline.spread,
        fit_df,
        dispersion if fit_scale or fit_df else None,
    )


def slope_deviation(params: Mapping[str, Any]) -> float:
    """Return the standard deviation of the slopes under Student-t noise of scale one."""
    df = BASE_DF if params["df"] == "auto" else float(params["df"])
    return 2 / math.sqrt((df + 1) * (df + 3))


class StudentTFamily(Family):
    """A linear model with Student-t noise."""

    starts = GradualStarts()
    path_fields: ClassVar = {"scales": "scale_", "dfs": "df_"}

    def _encode(self, data: Dataset) -> Loss:
        params = self.params
        self.total_weight = normalize_weights(data)
        self.outline = outline = Outline.of(data, params["fit_intercept"])
        self._dispersion = dispersion_of(params, outline)
        return self._loss_at(FIRST_DF, outline.spread)

    def _level(self, data: Dataset) -> float:
        """Return zero: the location is already that of y less the offsets."""
        return 0.0

    def _loss_at(self, df: float, scale: float) -> StudentT:
        return first_loss(self.params, self.outline, self._dispersion, df, scale)

    @property
    def start(self) -> Start | None:
        """The earlier fit, and the same with heavy tails again.

        Under a high df, new outliers would inflate the scale before the df could fall.
        """
        start, earlier = super().start, self.earlier
        if start is None or earlier is None or earlier.get("status_") in _ASTRAY:
            return start
        loss = self._loss_at(
            earlier.get("df_", FIRST_DF), earlier.get("scale_", self.outline.spread)
        )
        heavy = replace(loss, df=max(FIRST_DF, self._dispersion.least_df))
        return start._replace(losses=[loss, heavy] if loss.free_df else [loss])

    def revise(self, result: Result) -> bool:
        """Discount the rows that the fit can pass through, if they have pulled df down.

        With k coefficients a share t = k / n of the residuals can be zero. They act as ties do: the
        likelihood has no maximum for df below t / (1 - t), and is distorted well above that. The
        scale and df are then estimated from the other n - k rows, as in restricted likelihood. A
        penalty props the scale up as that discount would, and is taken off it.
        """
        point, dispersion = result.point, self._dispersion
        if dispersion.exact_share or not (dispersion.fit_df and dispersion.fit_scale):
            return False
        df, share = loss_at(point).df, (point.n_nonzero + point.problem.intercept) / self.n_samples
        if not (result.ending in _SETTLED and df * (1 - share) < TIE_MARGIN * share):
            return False
        linear, quadratic = point.parts
        if linear or quadratic:
            share = degrees_of_freedom(point) / self.n_samples
        discount = share - (linear + 2 * quadratic) * (df + 1) / 2
        if not (discount > 0 and share < _MOST_EXACT):
            return False
        self._dispersion = dispersion._replace(exact_share=discount)
        loss = self._loss_at(FIRST_DF, self.outline.spread)
        self.fitter = replace(self.fitter, problem=replace(self.fitter.problem, loss=loss))
        return True

    def _automatic_alpha(self, strength: Strength) -> float:
        alpha = strength.per_noise(self.n_samples) * slope_deviation(self.params)
        is_wide = self.data.n_columns >= SAFE_SHARE * self.n_samples
        return strength.raised(alpha, self.is_too_weak) if is_wide else alpha

    def is_too_weak(self, point: Point) -> bool:
        return self.params["scale"] == "auto" and interpolation(point, self.n_samples) is not None

    def _no_optimum(self, result: Result) -> str:
        return Doubts(result.point, self.outline, self.params).of_collapse()

    def caveat(self, point: Point, asked: float | str | None) -> Verdict | None:
        # A doubt about the weights goes first: they can make the penalty weak enough for the rest.
        if (verdict := super().caveat(point, asked)) or self.params["scale"] != "auto":
            return verdict
        doubts = Doubts(point, self.outline, self.params)
        message = doubts.of_ties() or doubts.of_interpolation(self.n_samples) or doubts.of_tails()
        return Verdict(message) if message else None

    def _predictors(self, coefs: Array, parameters: Array, penalty: Penalty) -> Attributes:
        return super()._predictors(coefs, parameters, penalty) | {
            "scale_": parameters[:, 0],
            "df_": parameters[:, 1],
            "y_bounds_": np.tile(self.outline.bounds(self.n_samples), (len(coefs), 1)),
        }

    def _model_attributes(self, result: Result) -> Attributes:
        point, weights = result.point, None
        if isinstance(point.problem.data, LocalDataset):
            weights = row_weights(residuals_at(point), loss_at(point).width)
        return {"n_iter_": result.n_iter, "row_weights_": weights}
