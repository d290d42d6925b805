"""What a fitted classifier and a fitted regressor can do, whatever fitted them."""

import math
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import sparse, special
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.validation import check_is_fitted

from .._engine.common import Array
from .base import LinearModel, parameters
from .source import collected, is_dask
from .validation import check_targets


@parameters
class LogisticModel(ClassifierMixin, LinearModel):
    """Predictions of a binary or multinomial logistic model."""

    class_weight: Any = None

    _numeric_target = False

    def decision_function(self, X: Any) -> Any:
        """Return the linear scores.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n_samples, n_features)
            The rows to score. For Dask input all predictions are lazy Dask arrays.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            For two classes, the log-odds of ``classes_[1]``.
        """
        return self._predict(X)

    def predict(self, X: Any) -> Any:
        """Return the most probable class of each row of `X`."""
        return self._predict(X, partial(_most_probable, getattr(self, "classes_", None)))

    def predict_proba(self, X: Any) -> Any:
        """Return the probabilities of ``classes_``, a row per row of `X`."""
        return self._predict(X, _probabilities)

    def predict_log_proba(self, X: Any) -> Any:
        """Return the logarithm of `predict_proba`, finite even where that underflows."""
        return self._predict(X, _log_probabilities)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the weighted accuracy of the predictions for `X`."""
        y, predictions, weights = map(collected, (y, self.predict(X), sample_weight))
        return float(accuracy_score(y, predictions, sample_weight=weights))

    def sparsify(self) -> Self:
        """Store ``coef_`` as a CSR matrix, which makes the pickle of a wide model small."""
        check_is_fitted(self, "coef_")
        self.coef_: Any = sparse.csr_matrix(self.coef_)
        return self

    def densify(self) -> Self:
        """Store ``coef_`` as an array again."""
        check_is_fitted(self, "coef_")
        self.coef_ = self._dense_coef()
        return self


def _most_probable(classes: Any, scores: Array) -> Any:
    return classes[(scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(axis=1)]


def _probabilities(scores: Array) -> Any:
    if scores.ndim == 1:
        return special.expit(np.column_stack([-scores, scores]))
    return special.softmax(scores, axis=1)


def _log_probabilities(scores: Array) -> Any:
    if scores.ndim == 1:
        return special.log_expit(np.column_stack([-scores, scores]))
    return special.log_softmax(scores, axis=1)


@parameters
class StudentTModel(RegressorMixin, LinearModel):
    """Predictions of a linear model with Student-t noise."""

    df: float | str = 4.0
    scale: float | str = "auto"

    _numeric_target = True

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
        reach = -self.scale_ * special.stdtrit(self.df_, (1 - coverage) / 2)
        return center[:, None] + np.array([-reach, reach], center.dtype)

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
        df = self.df_
        constant = special.betaln(df / 2, 0.5) + math.log(math.sqrt(df) * self.scale_)
        return float(-constant - (df + 1) / 2 * np.average(losses, weights=weights))

    def _squared_residuals(self, X: Any, y: Any) -> Any:
        center = self.predict(X)
        if not (is_dask(center) and getattr(y, "chunks", None) == center.chunks):
            center = collected(center)
            y = check_targets(collected(y), len(center), numeric=True)
        return ((y - center) / (math.sqrt(self.df_) * self.scale_)) ** 2
