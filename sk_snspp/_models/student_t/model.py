"""What a fitted Student-t regressor can do, whatever fitted it."""

import math
import zlib
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy import special

from ..._engine.matrices import view_of
from ..._engine.runtime.numbers import Array
from ..._estimators.base import Information, parameters
from ..._estimators.family import fit_scope
from ..._estimators.regressor import Regressor
from ..._inputs.arrays import check_offset_columns, check_targets, name_non_finite
from ..._inputs.lazy import dask_collections
from ..._inputs.loading import is_dask
from ..._inputs.parameters import AUTO, NONE, generator, number
from ..._inputs.table import Table
from ..._inputs.weights import checked_total
from .docstrings import ENTRIES
from .family import StudentTFamily
from .loss import log_density, row_weights
from .rows import BASE_DF
from .trimming import Trimming


@parameters
class StudentTModel(Regressor):
    """Predictions of a linear model with Student-t noise."""

    df: float | str | None = None
    scale: float | str = "auto"
    trim: float = 0.0

    _family, _name, _entries = StudentTFamily, "StudentTRegressor", ENTRIES
    _rules: ClassVar = {
        "df": number(lambda df: 1e-20 <= df <= 1e20, "a number in [1e-20, 1e20]") | AUTO | NONE,
        "scale": number(lambda s: 1e-100 <= s <= 1e100, "a number in [1e-100, 1e100]") | AUTO,
        "trim": number(lambda share: 0 <= share < 0.5, "a share in [0, 0.5)"),
    }

    def _resolved(self) -> dict[str, Any]:
        params = super()._resolved()
        if self.df is None:
            params["df"] = BASE_DF if self._has_given_strength else "auto"
        return params

    def _screened(self, table: Table) -> Table:
        """Set `inlier_mask_`, and give the other rows no weight."""
        self.inlier_mask_: Array | None = None
        self.__dict__.pop("_y_checksum", None)
        if not self.trim:
            return table
        if is_dask(*table):
            raise TypeError("trim needs the rows in memory; call .compute() first.")
        check_offset_columns(table.offset, 1)
        checked_total(len(table.y) if table.weights is None else float(table.weights.sum()))
        name_non_finite(view_of(table.X).values, "X")
        with fit_scope():
            search = Trimming(table, self._parameters(), self._column_names, self.trim)
            self.inlier_mask_ = search.inliers(generator(self.random_state))
        # The mask goes by position, so it is of use only with these rows in this order.
        self._y_checksum = _checksum(table.y)
        return table._replace(weights=self._weights_in_fit(table.y, table.weights))

    @property
    def _inliers(self) -> Array | None:
        return self.inlier_mask_

    def _weights_in_fit(self, y: Array, weights: Array | None) -> Array:
        weights = np.ones(len(y)) if weights is None else np.asarray(weights, float)
        if self.inlier_mask_ is None:
            return weights
        checksum = _checksum(y)
        if len(self.inlier_mask_) != len(y) or vars(self).get("_y_checksum", checksum) != checksum:
            raise ValueError(
                "This model has set rows aside, so it needs the rows of its fit, in their order."
            )
        return np.asarray(weights * self.inlier_mask_)

    def predict_interval(self, X: Any, coverage: float = 0.95, *, offset: Any = None) -> Any:
        """Return central prediction intervals from ``df_`` and ``scale_``.

        They describe the noise alone, not the uncertainty of the coefficients. If y piles up on a
        floor or a ceiling, such as zero, an interval that lies wholly beyond it is extended to it.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n_samples, n_features)
            The rows to predict.
        coverage : float, default=0.95
            The probability that y falls within its interval.
        offset : array-like of shape (n_samples,), default=None
            Added to the linear predictor. It must be given if it was in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            The lower and the upper ends.
        """
        if not (isinstance(coverage, Real) and 0 < coverage < 1):
            raise ValueError(f"coverage must be a number between 0 and 1; got {coverage!r}.")
        center = self.predict(X, offset=offset)
        half_width = -self.scale_ * special.stdtrit(self.df_, (1 - coverage) / 2)
        ends = center[:, None] + np.array([-half_width, half_width], center.dtype)
        floor, ceiling = self.y_bounds_
        return ends.clip(*np.array([[-np.inf, floor], [ceiling, np.inf]], center.dtype))

    def row_weights(self, X: Any, y: Any, *, offset: Any = None) -> Any:
        """Return ``1 / (1 + residual**2 / (df_ * scale_**2))`` for each row of `X` and `y`.

        This is 1 for an exact fit and near 0 for an outlier. The result is lazy if `X` and `y`
        are Dask arrays with the same row chunks.
        """
        width = math.sqrt(self.df_) * self.scale_ if hasattr(self, "df_") else math.nan
        table = Table(X, y, None, offset)
        if is_dask(X) and is_dask(y) and getattr(y, "chunks", None) == getattr(X, "chunks", ())[:1]:
            predict, table = self._predictor(table, np.asarray)
            function = partial(_row_weights, predict, width)
            return dask_collections().map_rows(function, table, np.zeros(1))
        predictions, y, _ = self._predict_beside(table)
        return row_weights(y - predictions, width)

    def log_likelihood(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None
    ) -> float:
        """Return the weighted mean log-density of `y` given `X`; greater is better."""
        predictions, y, weights = self._predict_beside(Table(X, y, sample_weight, offset))
        densities = log_density(y - predictions, self.df_, self.scale_)
        return float(np.average(densities, weights=weights))

    def _information(self, scores: Array, y: Array) -> Information:
        df, residuals = self.df_, (scores - y)[:, None]
        spread = df * self.scale_**2 + residuals**2
        observed = (df + 1) * (spread - 2 * residuals**2) / spread**2
        expected = np.full((len(y), 1, 1), (df + 1) / (df + 3) / self.scale_**2)
        deviances = -2 * log_density(scores - y, df, self.scale_)
        return Information(deviances, (df + 1) * residuals / spread, observed[:, None], expected)

    def _aic(self, scores: Array, y: Array, weights: Array, copies: Array) -> float:
        n_estimated = [self._resolved()["df"], self.scale].count("auto")
        return super()._aic(scores, y, weights, copies) + 2 * n_estimated

    def _migrate(self) -> None:
        super()._migrate()
        if hasattr(self, "coef_"):
            self.__dict__.setdefault("y_bounds_", np.array([-np.inf, np.inf]))
            self.__dict__.setdefault("inlier_mask_", None)


def _checksum(y: Any) -> int:
    return zlib.crc32(np.asarray(y, "<f8").tobytes())


def _row_weights(predict: Callable[[Table], Array], width: float, table: Table) -> Array:
    y = check_targets(table.y, table.X.shape[0], numeric=True)
    return row_weights(y - predict(table), width)
