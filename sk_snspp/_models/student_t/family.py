"""Student-t regression: the first scale and df, their revision, and the likelihood."""

import math
import zlib
from collections.abc import Collection, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import special

from ..._engine.conditions import degrees_of_freedom
from ..._engine.driver import Ending, Result
from ..._engine.kernels.numbers import Array
from ..._engine.matrices import view_of
from ..._engine.matrices.dataset import Dataset, LocalDataset
from ..._engine.objective.loss import Loss
from ..._engine.problem import Point, Problem
from ..._engine.starts import Start
from ..._fit.diagnostics import Diagnostic
from ..._fit.family import Attributes, Family, Information
from ..._fit.training import fit_scope
from ..._inputs.arrays import check_offset_columns, refuse_non_finite
from ..._inputs.loading import is_dask
from ..._inputs.parameters import AUTO, NONE, generator, number
from ..._inputs.table import Table
from ..._inputs.weights import checked_total, normalize_weights
from .diagnostics import Symptoms, interpolation, loss_at, residuals_at
from .outline import TIE_MARGIN, Outline
from .rows import BASE_DF, DF_BOUNDS, HeavyTails, log_normalizer
from .starts import GradualStarts
from .trimming import Trimming

# An estimated df starts where half of the rows may be outliers, and rises if they are not.
FIRST_DF = 1.0
_SETTLED = Ending.CONVERGED, Ending.COLLAPSED
# The scale and df of a fit that ended so are no start for another.
_ASTRAY = "diverged", "no_optimum"
LOG_LIKELIHOOD = "log-likelihood"


class Dispersion(NamedTuple):
    """Which of the scale and df are estimated, and their lower bounds.

    The likelihood leaves out a share `exact_share` of the rows, which the fit meets exactly.
    """

    fit_scale: bool
    fit_df: bool
    least_scale: float
    least_df: float
    exact_share: float = 0.0


class StudentT(Family):
    """A linear model with Student-t noise."""

    loss_type, starts, score_name, is_glm = HeavyTails, GradualStarts(), LOG_LIKELIHOOD, False
    path_fields: ClassVar = {"scales": "scale_", "dfs": "df_"}
    has_noise_law = True
    parameter_names = "scale_", "df_"
    unknown_in_streams: ClassVar = dict.fromkeys(["row_weights_", "inlier_mask_"]) | {
        "y_bounds_": np.array([-np.inf, np.inf])
    }
    defaults: ClassVar = {"df": None, "scale": "auto", "trim": 0.0}
    rules: ClassVar = {
        "df": number(lambda df: 1e-20 <= df <= 1e20, "a number in [1e-20, 1e20]") | AUTO | NONE,
        "scale": number(lambda s: 1e-100 <= s <= 1e100, "a number in [1e-100, 1e100]") | AUTO,
        "trim": number(lambda share: 0 <= share < 0.5, "a share in [0, 0.5)"),
    }

    # A first scale this far above the least one is not taken for a collapse.
    _headroom = 10
    # With more degrees of freedom per row, a revision would have too few rows left; the fit warns.
    _most_exact = 0.5
    # A bin holds its residuals' mean size, so sums over bins err by about the square of their
    # width.
    _bins_per_octave = 8
    # The scale and df are estimated to this share, which is far within their sampling errors.
    _tolerance = 1e-4
    # With fewer rows an estimated df is a guess, which HC2 does not allow for.
    _rows_for_df = 50

    def resolved(self, has_given_strength: bool) -> Self:
        if self.params["df"] is None:
            self.params["df"] = BASE_DF if has_given_strength else "auto"
        return super().resolved(has_given_strength)

    def screened(self, table: Table) -> tuple[Self, Table]:
        """Find `inlier_mask_`, and give the other rows no weight."""
        family = self.but(trim=0.0)
        family.fitted |= {"inlier_mask_": None, "_y_checksum": None}
        if not self.params["trim"]:
            return family, table
        if is_dask(*table):
            raise TypeError("trim needs the rows in memory; call .compute() first.")
        weights = np.ones(len(table.y)) if table.weights is None else table.weights
        check_offset_columns(table.offset, 1)
        checked_total(float(weights.sum()))
        refuse_non_finite(view_of(table.X), self.names)
        with fit_scope():
            mask = Trimming(self, table).inliers(generator(self.params["random_state"]))
        # The mask goes by position, so it is of use only with these rows in this order.
        family.fitted |= {"inlier_mask_": mask, "_y_checksum": _checksum(table.y)}
        return family, table._replace(weights=weights * mask)

    def weights_in_fit(self, y: Array, weights: Array) -> Array:
        if (mask := self.fitted.get("inlier_mask_")) is None:
            return weights
        if len(mask) != len(y) or self.fitted.get("_y_checksum") not in (None, _checksum(y)):
            raise ValueError(
                "This model has set rows aside, so it needs the rows of its fit, in their order."
            )
        return np.asarray(weights * mask)

    def encode(self, data: Dataset) -> Loss:
        self.total_weight = normalize_weights(data)
        self._outline = outline = Outline.of(data, self.params["fit_intercept"])
        fit_df, fit_scale = self.params["df"] == "auto", self.params["scale"] == "auto"
        least_df = outline.least_df if fit_scale else DF_BOUNDS[0]
        self._dispersion = Dispersion(fit_scale, fit_df, outline.least_scale, least_df)
        return self._loss_at(FIRST_DF, outline.spread)

    def _loss_at(self, df: float, scale: float) -> Loss:
        """Return the loss with these first guesses for whichever of the two are estimated."""
        fit_scale, fit_df, least_scale, least_df, _ = self._dispersion
        return HeavyTails(
            df=min(max(df, least_df), DF_BOUNDS[1]) if fit_df else float(self.params["df"]),
            scale=max(scale, self._headroom * least_scale)
            if fit_scale
            else float(self.params["scale"]),
            location=self._outline.location,
            spread=self._outline.spread,
            free_df=fit_df,
            dispersion=self._dispersion if fit_scale or fit_df else None,
        )

    def plain_loss(self) -> Loss:
        return HeavyTails(df=self.fitted["df_"], scale=self.fitted["scale_"])

    def level(self, data: Dataset, loss: Loss) -> float:
        """Return zero: the location is already that of y less the offsets."""
        return 0.0

    @property
    def slope_deviation(self) -> float:
        """That of the slopes under Student-t noise of scale one."""
        df = BASE_DF if self.params["df"] == "auto" else float(self.params["df"])
        return 2 / math.sqrt((df + 1) * (df + 3))

    def is_too_weak(self, point: Point) -> bool:
        return self.params["scale"] == "auto" and interpolation(point, self.n_samples) is not None

    def start(self, earlier: Attributes, problem: Problem) -> Start | None:
        """Try the earlier fit, and the same with heavy tails again.

        Under a high df, new outliers would inflate the scale before the df could fall.
        """
        start = super().start(earlier, problem)
        if start is None or earlier.get("status_") in _ASTRAY:
            return start
        guesses = earlier.get("df_", FIRST_DF), earlier.get("scale_", self._outline.spread)
        loss = self._loss_at(*guesses)
        heavy = loss.replace(df=max(FIRST_DF, self._dispersion.least_df))
        return start._replace(losses=[loss, heavy] if self._dispersion.fit_df else [loss])

    def revised_loss(self, result: Result) -> Loss | None:
        """Discount the rows that the fit can pass through, if they have pulled df down.

        With k coefficients a share t = k / n of the residuals can be zero. They act as ties do: the
        likelihood has no maximum for df below t / (1 - t), and is distorted well above that. The
        scale and df are then estimated from the other n - k rows, as in restricted likelihood. A
        penalty props the scale up as that discount would, and is taken off it.
        """
        point, dispersion = result.point, self._dispersion
        if dispersion.exact_share or not (dispersion.fit_df and dispersion.fit_scale):
            return None
        df, share = loss_at(point).df, (point.n_nonzero + point.problem.intercept) / self.n_samples
        if not (result.ending in _SETTLED and df * (1 - share) < TIE_MARGIN * share):
            return None
        linear, quadratic = point.parts
        if linear or quadratic:
            share = degrees_of_freedom(point) / self.n_samples
        discount = share - (linear + 2 * quadratic) * (df + 1) / 2
        if not (discount > 0 and share < self._most_exact):
            return None
        self._dispersion = dispersion._replace(exact_share=discount)
        return self._loss_at(FIRST_DF, self._outline.spread)

    def predictors(self, problem: Problem, coefs: Array, parameters: Array) -> Attributes:
        return super().predictors(problem, coefs, parameters) | {
            "y_bounds_": np.tile(self._outline.bounds(self.n_samples), (len(coefs), 1)),
        }

    def attributes(self, result: Result) -> Attributes:
        point, weights = result.point, None
        if isinstance(point.problem.data, LocalDataset):
            weights = row_weights(residuals_at(point), loss_at(point).width)
        return {"n_iter_": result.n_iter, "row_weights_": weights}

    def no_optimum(self, result: Result) -> Diagnostic:
        return Symptoms(result.point, self._outline, self._dispersion.fit_df).of_collapse()

    def diagnose(self, point: Point, asked: float | str | None) -> Diagnostic | None:
        if self.params["scale"] != "auto":
            return None
        symptoms = Symptoms(point, self._outline, self._dispersion.fit_df)
        return (
            symptoms.of_ties() or symptoms.of_interpolation(self.n_samples) or symptoms.of_tails()
        )

    def interval(self, coverage: float, scores: Array) -> Array:
        """Take the law's own quantiles; an interval wholly beyond a bound of y reaches to it."""
        if "_noise" in self.fitted:
            return super().interval(coverage, scores)
        half_width = -self.fitted["scale_"] * special.stdtrit(
            self.fitted["df_"], (1 - coverage) / 2
        )
        ends, (floor, ceiling) = (
            scores[:, None] + [-half_width, half_width],
            self.fitted["y_bounds_"],
        )
        return np.asarray(ends.clip([-np.inf, floor], [ceiling, np.inf]))

    @property
    def metrics(self) -> Collection[str]:
        return (LOG_LIKELIHOOD,)

    def rate(self, scores: Array, rows: Table, models: Attributes, metric: str | None) -> Any:
        """By default an estimated df counts as at most `BASE_DF`.

        A fold that holds out all the outliers estimates light tails. Under those its score would be
        the outliers' alone, and would favour the empty model, whose scale is largest.
        """
        is_capped = self.params["df"] == "auto" and metric != LOG_LIKELIHOOD
        df = np.minimum(models["df_"], BASE_DF if is_capped else np.inf)
        total = rows.weights @ log_density(rows.y[:, None] - scores[:, :, 0], df, models["scale_"])
        return total, total, rows.weights.sum()

    def likelihood(self, fits: Array) -> Array:
        return fits

    def information(self, scores: Array, y: Array, weights: Array) -> Information:
        """Rescale the loss, which varies as 2 / (df + 1) times the negative log-density."""
        df, scale = self.fitted["df_"], self.fitted["scale_"]
        _, slopes, observed, _ = super().information(scores, y, weights)
        expected = np.full(observed.shape, (df + 1) / (df + 3) / scale**2)
        deviance = -2 * float(weights @ log_density(scores - y, df, scale))
        return Information(deviance, (df + 1) / 2 * slopes, (df + 1) / 2 * observed, expected)

    def needs_hc3(self, y: Array, weights: Array, copies: Array) -> bool:
        return self.params["df"] == "auto" and copies.sum() < self._rows_for_df

    def aic(self, scores: Array, y: Array, weights: Array, copies: Array) -> float:
        n_estimated = [self.params["df"], self.params["scale"]].count("auto")
        return super().aic(scores, y, weights, copies) + 2 * n_estimated

    def for_stream(self, chunk: Table) -> tuple[Self, Table]:
        if self.params["trim"]:
            raise ValueError("partial_fit cannot have trim, which needs all rows at once. Use fit.")
        return self, chunk

    def loss_of(self, fields: Mapping[str, Any]) -> Loss:
        dispersion = fields["dispersion"] and Dispersion(*fields["dispersion"][:-1])
        return HeavyTails(**{**fields, "dispersion": dispersion})


def row_weights(residuals: Array, width: float) -> Array:
    """Return each row's weight in the fit: 1 for a residual of zero, and near 0 for an outlier."""
    return 1 / (1 + (residuals / width) ** 2)


def log_density(residuals: Array, df: Any, scale: Any) -> Any:
    """Return each residual's log-density; `df` and `scale` may have a value per column."""
    loss = np.log1p((residuals / scale) ** 2 / df)
    return -log_normalizer(df) - np.log(scale) - (df + 1) / 2 * loss


def _checksum(y: Any) -> int:
    return zlib.crc32(np.asarray(y, "<f8").tobytes())
