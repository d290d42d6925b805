"""What a fitted classifier can do, whatever fitted it."""

from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse, special
from sklearn.base import ClassifierMixin
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import accuracy_score
from sklearn.utils.validation import check_is_fitted

from .._engine.runtime.numbers import Array
from .._families import LogisticFamily
from .base import LinearModel, parameters


@parameters
class LogisticModel(ClassifierMixin, LinearModel):
    """Predictions of a binary or multinomial logistic model."""

    class_weight: Any = None

    _family = LogisticFamily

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
        link = partial(_most_probable, getattr(self, "classes_", None))
        predictions, y, weights = self._predict_beside(X, y, sample_weight, link)
        return float(accuracy_score(y, predictions, sample_weight=weights))

    def to_sklearn(self) -> LogisticRegression:
        """Return a fitted ``LogisticRegression`` with the same predictions.

        It is for exporters and explainers that know only scikit-learn's classes. Its parameters
        are not this estimator's, so fitting it again gives another model.
        """
        twin = self._fill(LogisticRegression(fit_intercept=bool(self.fit_intercept)))
        twin.fit_intercept |= bool(twin.intercept_.any())
        twin.n_iter_ = vars(self)["n_iter_"].copy()
        return twin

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
