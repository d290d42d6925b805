"""What the models of a numeric y share: the automatic strength, and predictions."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score

from .._engine.diagnostics.automatic_alpha import automatic_alpha
from .._engine.runtime.numbers import Array
from .._inputs.parameters import AUTO, NON_NEGATIVE
from .._inputs.table import Table
from .base import LinearModel
from .family import Family
from .reporting import Asked


class RegressionFamily(Family):
    """A family whose `alpha` may be "auto"."""

    default_alpha: ClassVar[float | str] = "auto"

    @cached_property
    def alpha(self) -> float:
        if self.params["alpha"] != "auto":
            return float(self.params["alpha"])
        return self._automatic_alpha(automatic_alpha(self.fitter.problem, self.n_samples))

    @abstractmethod
    def _automatic_alpha(self, per_noise: float) -> float:
        """Multiply by the noise level: the standard deviation of the slopes at the true model."""

    @property
    def asked(self) -> Asked:
        alpha = self.params["alpha"]
        return Asked(None if alpha == "auto" else alpha, alpha in (self.default_alpha, "auto"))


class Regressor(RegressorMixin, LinearModel):
    """Predictions of a numeric y."""

    _rules: ClassVar = {"alpha": NON_NEGATIVE | AUTO}

    @staticmethod
    def _inverse_link(predictions: Array) -> Array:
        return np.asarray(predictions)

    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """Return the centre of the distribution of y, which is its mean if it has one.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n_samples, n_features)
            The rows to predict. For Dask input all predictions are lazy Dask arrays.
        offset : array-like of shape (n_samples,), default=None
            Added to the linear predictor. It must be given if it was in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.
        """
        return self._predict(X, offset, self._inverse_link)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """Return the weighted R^2 of the predictions for `X`, which outliers in `y` dominate."""
        table = Table(X, y, sample_weight, offset)
        predictions, y, weights = self._predict_beside(table, self._inverse_link)
        return float(r2_score(y, predictions, sample_weight=weights))

    def to_sklearn(self) -> LinearRegression:
        """Return a fitted ``LinearRegression`` with the same predictions.

        It is for exporters and explainers that know only scikit-learn's classes. Fitting it again
        gives least squares.
        """
        return self._fill(LinearRegression(fit_intercept=bool(self.fit_intercept)))
