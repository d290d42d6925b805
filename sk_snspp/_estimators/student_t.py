"""The Student-t problem: its start and the regressors' attributes."""

from typing import Any

from .._engine.common import Array
from .._engine.continuation import graduated_start
from .._engine.data import Dataset, LocalDataset
from .._engine.dispersion import DF_BOUNDS, Dispersion, least_scale, robust_start
from .._engine.driver import Result
from .._engine.losses import Loss, StudentT
from .._engine.problem import Point
from .base import parameters
from .models import StudentTModel
from .single import SingleFit, Task
from .source import Source, regression_data

_FIRST_DF = 4.0


@parameters
class StudentTFit(StudentTModel, SingleFit):
    """Student-t regression at one penalty."""

    alpha: float = 0.01

    def _pose(self, source: Source, warm: bool) -> tuple[Dataset, float, Loss, Dispersion | None]:
        data, total_weight = regression_data(source)
        location, spread = robust_start(data, self.fit_intercept)
        floor = least_scale(location, spread)
        df, scale = _FIRST_DF, max(spread, 10 * floor)
        if warm and self.status_ != "diverged":
            df, scale = min(max(self.df_, DF_BOUNDS[0]), DF_BOUNDS[1]), max(self.scale_, 10 * floor)
        fit_df, fit_scale = self.df == "auto", self.scale == "auto"
        df, scale = df if fit_df else float(self.df), scale if fit_scale else float(self.scale)
        dispersion = Dispersion(fit_scale, fit_df, floor) if fit_scale or fit_df else None
        return data, total_weight, StudentT(df, scale, location), dispersion

    def _alpha(self, total_weight: float) -> float:
        return self.alpha

    def _cold_start(self, task: Task, alpha: float) -> Point:
        null, data = super()._cold_start(task, alpha), task.problem.data
        if self.scale == "auto" or task.solver.settings.step_size is not None:
            return null
        _, spread = robust_start(data, self.fit_intercept)
        return graduated_start(
            null.under(self._penalty(alpha, data.n_columns)), spread, task.solver
        )

    def _model_attributes(self, weights: Array, intercept: Array, loss: Any) -> dict[str, Any]:
        return {
            "coef_": weights[:, 0],
            "intercept_": float(intercept[0]),
            "scale_": loss.scale,
            "df_": loss.df,
        }

    def _run_attributes(self, result: Result) -> dict[str, Any]:
        point, row_weights = result.point, None
        data, loss = point.problem.data, point.problem.loss
        if isinstance(data, LocalDataset):
            assert isinstance(loss, StudentT)
            residuals = data.partition.predictions(loss, point.coef)[:, 0] - data.partition.y
            row_weights = 1 / (1 + (residuals / loss.width) ** 2)
        return {"n_iter_": len(result.history) - 1, "row_weights_": row_weights}
