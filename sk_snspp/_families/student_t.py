"""Student-t regression: the first scale and df, and the regressors' attributes."""

from dataclasses import astuple
from functools import cached_property

import numpy as np

from .._engine.data import Dataset, LocalDataset
from .._engine.diagnostics.automatic_alpha import automatic_alpha
from .._engine.diagnostics.dispersion import FIRST_DF, Dispersion, Targets
from .._engine.diagnostics.signal import interpolating_degrees_of_freedom, unresisted_outliers
from .._engine.driver import Ending, Result
from .._engine.losses import Loss, StudentT
from .._engine.losses.student_t import BASE_DF, row_weights
from .._engine.optimality.scale_steps import DF_BOUNDS
from .._engine.paths.starts import Start
from .._engine.penalties import Penalty
from .._engine.problem import Point
from .._engine.runtime.numbers import Array
from .._inputs.targets import normalize_weights
from .base import Attributes, Family
from .reporting import (
    BREAKS_DOWN,
    CLINGS_TO_TIES,
    COLLAPSED_ON_TIES,
    DF_STAYS_HIGH,
    INTERPOLATES,
    TIES,
    Verdict,
)

DEFAULT_ALPHA = 0.01
# Ties whose critical df is this share of the actual one dominate the fit.
_NEAR_CRITICAL = 0.6
# An estimated df within this factor of its lower bound is held there.
_AT_BOUND = 1.01
# A first scale this far above the least one is not taken for a collapse.
_HEADROOM = 10


class StudentTFamily(Family):
    """A linear model with Student-t noise."""

    numeric_target = True

    def _encode(self, data: Dataset) -> tuple[Loss, Dispersion | None]:
        params = self.params
        self.total_weight = normalize_weights(data)
        self.targets = targets = Targets.of(data, params["fit_intercept"])
        fit_df, fit_scale = params["df"] == "auto", params["scale"] == "auto"
        least_df = targets.least_df if fit_scale else DF_BOUNDS[0]
        self._dispersion = Dispersion(fit_scale, fit_df, targets.least_scale, least_df)
        return self._loss_at(
            FIRST_DF, targets.spread
        ), self._dispersion if fit_scale or fit_df else None

    def _loss_at(self, df: float, scale: float) -> StudentT:
        """Return the loss with these first guesses for whichever of the two are estimated."""
        targets, (fit_scale, fit_df, least_scale, least_df) = (
            self.targets,
            astuple(self._dispersion),
        )
        return StudentT(
            min(max(df, least_df), DF_BOUNDS[1]) if fit_df else float(self.params["df"]),
            max(scale, _HEADROOM * least_scale) if fit_scale else float(self.params["scale"]),
            targets.location,
            targets.spread,
            fit_df,
        )

    @property
    def start(self) -> Start | None:
        start, earlier = super().start, self.earlier
        if start is None or earlier is None or earlier["status_"] == "diverged":
            return start
        return start._replace(loss=self._loss_at(earlier["df_"], earlier["scale_"]))

    @cached_property
    def alpha(self) -> float:
        if self.params["alpha"] != "auto":
            return float(self.params["alpha"])
        df = BASE_DF if self.params["df"] == "auto" else float(self.params["df"])
        return automatic_alpha(self.fitter.problem, self.n_samples, df)

    @property
    def is_default_alpha(self) -> bool:
        return self.params["alpha"] in (DEFAULT_ALPHA, "auto")

    def warning(self, result: Result) -> str | None:
        if result.ending is not Ending.COLLAPSED or not self._clings_to_ties(result.point):
            return super().warning(result)
        critical = self.targets.critical_df
        or_df = f", or a df well above {critical:.3g}" if self.targets.tied_share < 1 else ""
        return COLLAPSED_ON_TIES.format(ties=self._ties, or_df=or_df)

    @property
    def _ties(self) -> str:
        return TIES.format(share=self.targets.tied_share, mode=self.targets.mode)

    def _clings_to_ties(self, point: Point) -> bool:
        return self.targets.critical_df >= _NEAR_CRITICAL * _loss(point).df

    def caveat(self, point: Point) -> Verdict | None:
        if self.params["scale"] != "auto":
            return None
        data, df = point.problem.data, _loss(point).df
        if self._clings_to_ties(point):
            return Verdict(CLINGS_TO_TIES.format(ties=self._ties, df=df))
        if used := interpolating_degrees_of_freedom(point):
            return Verdict(INTERPOLATES.format(used=used, n=data.n_effective))
        if not (outliers := unresisted_outliers(point)):
            return None
        if self.params["df"] != "auto":
            message = BREAKS_DOWN.format(share=outliers.share, df=df, limit=1 / (df + 1))
            return Verdict(message, outliers=outliers if df == BASE_DF else None)
        # Among many ties the few other rows always look far out, so only a large share counts.
        if outliers.share > 1 / (BASE_DF + 1):
            because = f", because {self._ties}" if df < _AT_BOUND * self.targets.least_df else ""
            return Verdict(DF_STAYS_HIGH.format(share=outliers.share, df=df, because=because))
        return None

    def _models(self, coefs: Array, scales: Array, dfs: Array, penalty: Penalty) -> Attributes:
        coefs, intercepts = self.fitter.problem.to_caller(coefs)
        return {
            "coef_": coefs[..., 0],
            "intercept_": intercepts[:, 0],
            "scale_": scales,
            "df_": dfs,
            "y_bounds_": np.tile(self.targets.bounds(self.n_samples), (len(dfs), 1)),
        }

    def _own_attributes(self, result: Result) -> Attributes:
        point, weights = result.point, None
        if isinstance(data := point.problem.data, LocalDataset):
            residuals = data.partition.residuals(point.problem.loss, point.coef)
            weights = row_weights(residuals, _loss(point).width)
        return {"n_iter_": result.n_iter, "row_weights_": weights}


def _loss(point: Point) -> StudentT:
    assert isinstance(point.problem.loss, StudentT)
    return point.problem.loss
