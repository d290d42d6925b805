"""Student-t regression: the first scale and df, and the regressors' attributes."""

from .._engine.data import Dataset, LocalDataset
from .._engine.dispersion import DF_BOUNDS, Dispersion, least_scale, robust_start
from .._engine.driver import Result
from .._engine.losses import Loss, StudentT
from .._engine.problem import Point
from .._inputs.targets import normalize_weights
from .base import Attributes, Family

_FIRST_DF = 4.0
# A first scale this far above the least one is not taken for a collapse.
_HEADROOM = 10


class StudentTFamily(Family):
    """A linear model with Student-t noise."""

    numeric_target = True

    def _encode(self, data: Dataset) -> tuple[Loss, Dispersion | None]:
        params, earlier = self.params, self.earlier
        self.total_weight = normalize_weights(data)
        location, spread = robust_start(data, params["fit_intercept"])
        floor = least_scale(location, spread)
        df, scale = _FIRST_DF, spread
        if earlier and earlier["status_"] != "diverged":
            df, scale = min(max(earlier["df_"], DF_BOUNDS[0]), DF_BOUNDS[1]), earlier["scale_"]
        fit_df, fit_scale = params["df"] == "auto", params["scale"] == "auto"
        loss = StudentT(
            df if fit_df else float(params["df"]),
            max(scale, _HEADROOM * floor) if fit_scale else float(params["scale"]),
            location,
            spread,
        )
        return loss, Dispersion(fit_scale, fit_df, floor) if fit_scale or fit_df else None

    @property
    def alpha(self) -> float:
        return float(self.params["alpha"])

    def model(self, point: Point) -> Attributes:
        (coef, intercept), loss = point.problem.to_caller(point.coef), point.problem.loss
        assert isinstance(loss, StudentT)
        return {
            "coef_": coef[:, 0],
            "intercept_": float(intercept[0]),
            "scale_": loss.scale,
            "df_": loss.df,
        }

    def _own_attributes(self, result: Result) -> Attributes:
        point, row_weights = result.point, None
        data, loss = point.problem.data, point.problem.loss
        if isinstance(data, LocalDataset):
            assert isinstance(loss, StudentT)
            residuals = data.partition.predictions(loss, point.coef)[:, 0] - data.partition.y
            row_weights = 1 / (1 + (residuals / loss.width) ** 2)
        return {"n_iter_": result.n_iter, "row_weights_": row_weights}
