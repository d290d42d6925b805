"""What a fitted classifier can do, whatever fitted it."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse, special
from sklearn import get_config
from sklearn.base import ClassifierMixin
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import accuracy_score
from sklearn.utils.validation import check_is_fitted

from ..._engine.runtime.numbers import Array
from ..._estimators.base import Information, LinearModel, parameters
from ..._inputs.parameters import ABOVE_ZERO, AUTO, COUNT, NON_NEGATIVE, NONE, Rule, list_of, word
from ..._inputs.table import Table
from .classes import class_factors, tally_classes
from .docstrings import ENTRIES
from .family import LogisticFamily


@parameters
class LogisticModel(ClassifierMixin, LinearModel):
    """Predictions of a binary or multinomial logistic model."""

    class_weight: Any = None

    _family, _name, _entries = LogisticFamily, "LogisticRegression", ENTRIES
    _has_ratios = True
    _rules: ClassVar = {
        "alpha": NON_NEGATIVE | AUTO | NONE,
        "C": ABOVE_ZERO | NONE,
        "Cs": COUNT | list_of(ABOVE_ZERO) | NONE,
        "class_weight": Rule(lambda v: isinstance(v, Mapping), "a dict") | word("balanced") | NONE,
    }

    def _check_parameters(self) -> None:
        super()._check_parameters()
        for one, other in ("alpha", "C"), ("alphas", "Cs"):
            is_given = not isinstance(vars(self).get(one), str | None)
            if is_given and vars(self).get(other) is not None:
                raise ValueError(f"Give either {one} or {other}, not both: each sets the penalty.")

    @property
    def penalty(self) -> str | None:
        return None if vars(self).get("C") == np.inf else super().penalty

    def decision_function(self, X: Any, *, offset: Any = None) -> Any:
        """Return the linear scores.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n_samples, n_features)
            The rows to score. For Dask input all predictions are lazy Dask arrays.
        offset : array-like of shape (n_samples,) or (n_samples, n_classes), default=None
            Added to the scores. It must be given if it was in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            For two classes, the log-odds of ``classes_[1]``.
        """
        return self._predict(X, offset)

    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """Return the most probable class of each row of `X`."""
        return self._predict(X, offset, partial(_most_probable, getattr(self, "classes_", None)))

    def predict_proba(self, X: Any, *, offset: Any = None) -> Any:
        """Return the probabilities of ``classes_``, a row per row of `X`."""
        return self._predict(X, offset, _probabilities)

    def predict_log_proba(self, X: Any, *, offset: Any = None) -> Any:
        """Return the logarithm of `predict_proba`, finite even where that underflows."""
        return self._predict(X, offset, _log_probabilities)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """Return the weighted accuracy of the predictions for `X`."""
        link = partial(_most_probable, getattr(self, "classes_", None))
        predictions, y, weights = self._predict_beside(Table(X, y, sample_weight, offset), link)
        return float(accuracy_score(y, predictions, sample_weight=weights))

    def _weights_in_fit(self, y: Array, weights: Array) -> Array:
        labels, totals = tally_classes(y, weights)
        if labels.tolist() != vars(self)["classes_"].tolist() or not totals.all():
            raise ValueError("y must have weight in all the classes of the fit, and no others.")
        factors = class_factors(self.class_weight, labels, totals)
        return np.asarray(weights * factors[labels.searchsorted(y)])

    def _information(self, scores: Array, y: Array) -> Information:
        """Compare each class with the first."""
        p, is_seen = _probabilities(scores)[:, 1:], y[:, None] == vars(self)["classes_"]
        curvature = p[:, :, None] * (np.eye(p.shape[1]) - p[:, None, :])
        deviances = -2 * _log_probabilities(scores)[is_seen]
        return Information(deviances, p - is_seen[:, 1:], curvature, curvature)

    def to_sklearn(self) -> LogisticRegression:
        """Return a fitted ``LogisticRegression`` with the same predictions.

        It is for exporters and explainers that know only scikit-learn's classes. Its parameters
        are not this estimator's, so fitting it again gives another model.
        """
        twin = self._fill(
            LogisticRegression(fit_intercept=bool(self.fit_intercept)), "classes_", "n_iter_"
        )
        twin.fit_intercept |= bool(twin.intercept_.any())
        return twin

    def sparsify(self) -> Self:
        """Store ``coef_`` as CSR, of the type that scikit-learn's ``sparse_interface`` asks for."""
        check_is_fitted(self, "coef_")
        is_array = get_config().get("sparse_interface") == "sparray"
        self.coef_: Any = (sparse.csr_array if is_array else sparse.csr_matrix)(self.coef_)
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
