"""What the models of a numeric y share: their predictions and their score."""

from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score

from .._engine.runtime.numbers import Array
from .._inputs.table import Table
from .base import LinearModel


class Regressor(RegressorMixin, LinearModel):
    """Predictions of a numeric y."""

    @staticmethod
    def _inverse_link(predictions: Array) -> Array:
        return np.asarray(predictions)

    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """Return the centre of the distribution of y: its mean, unless the model is robust.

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
        """Return the weighted R^2 of the predictions, or for a log link the D^2 of the deviance.

        The baseline is the mean of `y`, without the offset. So what an offset explains counts too,
        and a model with no features can score far above zero; compare with its score.
        """
        table = Table(X, y, sample_weight, offset)
        predictions, y, weights = self._predict_beside(table, self._inverse_link)
        return self._explained(y, predictions, weights)

    def _explained(self, y: Array, predictions: Array, weights: Array | None) -> float:
        return float(r2_score(y, predictions, sample_weight=weights))

    def to_sklearn(self) -> LinearRegression:
        """Return a fitted ``LinearRegression`` with the same predictions.

        It is for exporters and explainers that know only scikit-learn's classes. Fitting it again
        gives least squares.
        """
        return self._fill(LinearRegression(fit_intercept=bool(self.fit_intercept)))
