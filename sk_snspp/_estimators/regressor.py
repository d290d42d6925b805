"""What a fitted regressor can do, whatever fitted it."""

import math
from numbers import Real
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from .._engine.losses.student_t import log_likelihood
from .._families import StudentTFamily
from .._inputs.arrays import check_targets
from .._inputs.loading import collected, is_dask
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
        y, predictions, weights = map(collected, (y, self.predict(X), sample_weight))
        return float(r2_score(y, predictions, sample_weight=weights))

    def predict_interval(self, X: Any, coverage: float = 0.95) -> Any:
        """Return central prediction intervals from ``df_`` and ``scale_``.

        They describe the noise alone, not the uncertainty of the coefficients.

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
        return center[:, None] + np.array([-half_width, half_width], center.dtype)

    def row_weights(self, X: Any, y: Any) -> Any:
        """Return ``1 / (1 + residual**2 / (df_ * scale_**2))`` for each row of `X` and `y`.

        This is 1 for an exact fit and near 0 for an outlier. The result is lazy if `X` and `y`
        are Dask arrays with the same row chunks.
        """
        return 1 / (1 + self._squared_residuals(X, y))

    def log_likelihood(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the weighted mean log-density of `y` given `X`; greater is better."""
        losses = collected(np.log1p(self._squared_residuals(X, y)))
        weights = collected(sample_weight)
        return log_likelihood(float(np.average(losses, weights=weights)), self.df_, self.scale_)

    def _squared_residuals(self, X: Any, y: Any) -> Any:
        center = self.predict(X)
        if not (is_dask(center) and getattr(y, "chunks", None) == center.chunks):
            center = collected(center)
            y = check_targets(collected(y), len(center), numeric=True)
        return ((y - center) / (math.sqrt(self.df_) * self.scale_)) ** 2
