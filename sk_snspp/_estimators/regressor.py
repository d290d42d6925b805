"""What a fitted regressor can do, whatever fitted it."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import RegressorMixin
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score

from .._engine.losses.student_t import log_likelihood, row_weights
from .._engine.runtime.numbers import Array
from .._families import StudentTFamily
from .._inputs.arrays import check_targets
from .._inputs.loading import is_dask
from .base import LinearModel, parameters


@parameters
class StudentTModel(RegressorMixin, LinearModel):
    """Predictions of a linear model with Student-t noise."""

    df: float | str = 4.0
    scale: float | str = "auto"

    _family = StudentTFamily

    def predict(self, X: Any) -> Any:
        """Return the centre of the distribution of y.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n_samples, n_features)
            The rows to predict. For Dask input all predictions are lazy Dask arrays.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.
        """
        return self._predict(X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the weighted R^2 of the predictions for `X`, which outliers in `y` dominate."""
        predictions, y, weights = self._predict_beside(X, y, sample_weight)
        return float(r2_score(y, predictions, sample_weight=weights))

    def predict_interval(self, X: Any, coverage: float = 0.95) -> Any:
        """Return central prediction intervals from ``df_`` and ``scale_``.

        They describe the noise alone, not the uncertainty of the coefficients. If y piles up on a
        floor or a ceiling, such as zero, an interval that lies wholly beyond it is extended to it.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n_samples, n_features)
            The rows to predict.
        coverage : float, default=0.95
            The probability that y falls within its interval.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            The lower and the upper ends.
        """
        if not (isinstance(coverage, Real) and 0 < coverage < 1):
            raise ValueError(f"coverage must be a number between 0 and 1; got {coverage!r}.")
        center = self.predict(X)
        half_width = -self.scale_ * special.stdtrit(self.df_, (1 - coverage) / 2)
        ends = center[:, None] + np.array([-half_width, half_width], center.dtype)
        floor, ceiling = self.y_bounds_
        return ends.clip(*np.array([[-np.inf, floor], [ceiling, np.inf]], center.dtype))

    def row_weights(self, X: Any, y: Any) -> Any:
        """Return ``1 / (1 + residual**2 / (df_ * scale_**2))`` for each row of `X` and `y`.

        This is 1 for an exact fit and near 0 for an outlier. The result is lazy if `X` and `y`
        are Dask arrays with the same row chunks.
        """
        width = math.sqrt(self.df_) * self.scale_ if hasattr(self, "df_") else math.nan
        if is_dask(X) and is_dask(y) and getattr(y, "chunks", None) == getattr(X, "chunks", ())[:1]:
            from .._inputs.dask_collections import map_pairs

            return map_pairs(partial(_row_weights, self._predictor(X, np.asarray)[0], width), X, y)
        predictions, y, _ = self._predict_beside(X, y, None)
        return row_weights(y - predictions, width)

    def log_likelihood(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the weighted mean log-density of `y` given `X`; greater is better."""
        predictions, y, weights = self._predict_beside(X, y, sample_weight)
        return float(log_likelihood(y - predictions, weights, self.df_, self.scale_))

    def to_sklearn(self) -> LinearRegression:
        """Return a fitted ``LinearRegression`` with the same predictions.

        It is for exporters and explainers that know only scikit-learn's classes. Fitting it again
        gives least squares.
        """
        return self._fill(LinearRegression(fit_intercept=bool(self.fit_intercept)))

    def _migrate(self) -> None:
        super()._migrate()
        if hasattr(self, "coef_"):
            self.__dict__.setdefault("y_bounds_", np.array([-np.inf, np.inf]))


def _row_weights(predict: Callable[[Any], Array], width: float, X: Any, y: Any) -> Array:
    return row_weights(check_targets(y, X.shape[0], numeric=True) - predict(X), width)
