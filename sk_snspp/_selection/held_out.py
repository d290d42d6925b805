"""Scoring the models of a path on the rows that a fold holds out."""

import contextlib
import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine.losses.student_t import log_likelihood
from .._engine.runtime.numbers import Array
from .._families.base import Attributes
from .scoring import student_t_log_likelihood


@dataclass(frozen=True)
class Scoring:
    """How a search scores.

    Attributes
    ----------
    scorer
        The user's scorer, or None for the default.
    name
        Its name, if it was given by name.
    metadata
        The scorer's arguments, some with a value per row of the whole data.
    classes, class_factors
        For a classifier, all labels, and what `class_weight` makes of their weights.
    """

    scorer: Any
    name: str | None
    metadata: dict[str, Any]
    classes: Array | None
    class_factors: Array | None

    @property
    def is_built_in(self) -> bool:
        """Whether a whole path can be scored at once, without the scorer."""
        if self.classes is None:
            return self.scorer in (None, student_t_log_likelihood)
        return self.scorer is None or self.name in ("accuracy", "neg_log_loss")


class HeldOut:
    """A fold's held-out rows, less those without weight."""

    def __init__(self, scoring: Scoring, X: Any, y: Array, rows: Array) -> None:
        weights = scoring.metadata.get("sample_weight")
        self._rows = rows if weights is None else rows[np.asarray(weights)[rows] > 0]
        self._scoring, self._data = scoring, (X, y)
        self._X, self._y = X[self._rows], y[self._rows]
        self._weights = np.ones(len(self._y)) if weights is None else weights[self._rows]
        if scoring.classes is not None:
            self._codes = scoring.classes.searchsorted(self._y)

    def __len__(self) -> int:
        return len(self._rows)

    def share_of(self, code: int) -> float:
        """Return the accuracy of always predicting one class."""
        return float(np.average(self._codes == code, weights=self._weights))

    def score(self, models: Attributes) -> tuple[Array | None, Array]:
        """Return some stacked models' scores, unless that takes the scorer, and log-likelihoods."""
        scoring, predictions = self._scoring, self._predict(models)
        if scoring.classes is None:
            residuals = self._y[:, None] - predictions[:, :, 0]
            likelihoods = log_likelihood(residuals, self._weights, models["df_"], models["scale_"])
            return likelihoods if scoring.is_built_in else None, likelihoods
        logs, scores = self._log_probabilities(predictions), None
        if scoring.name == "neg_log_loss":
            # scikit-learn clips the probabilities at the precision of X.
            scores = self._mean(np.maximum(logs, np.log(np.finfo(self._X.dtype).eps)))
        elif scoring.is_built_in:
            scores = self._mean(_most_probable(predictions) == self._codes[:, None])
        # The classes count as they do in the fit, and not at all if it could not learn them.
        assert scoring.class_factors is not None
        weights = self._weights * scoring.class_factors[self._codes]
        return scores, (weights * (np.exp(logs.max(axis=1)) > 0)) @ logs / (weights.sum() or 1.0)

    def _predict(self, models: Attributes) -> Array:
        """Return the linear predictions by row, model and output, from one product."""
        coefs, intercepts = models["coef_"], models["intercept_"]
        predictions = self._X @ coefs.reshape(-1, coefs.shape[-1]).T + intercepts.ravel()
        return predictions.astype(float, copy=False).reshape(len(self), len(coefs), -1)

    def _mean(self, values: Array) -> Array:
        return self._weights @ values / self._weights.sum()

    def _log_probabilities(self, predictions: Array) -> Array:
        """Return the log-probability of each row's own class, by row and model."""
        if predictions.shape[2] == 1:
            margins = (2.0 * self._codes - 1)[:, None] * predictions[:, :, 0]
            return np.minimum(margins, 0) - np.log1p(np.exp(-np.abs(margins)))
        shifted = predictions - predictions.max(axis=2, keepdims=True)
        return shifted[np.arange(len(self)), :, self._codes] - np.log(np.exp(shifted).sum(axis=2))

    def call_scorer(self, estimator: Any, model: Attributes) -> float:
        """Lend `estimator` one model's attributes, and return the scorer's value for it."""
        estimator.__dict__.update(model)
        classes = self._scoring.classes
        if classes is None or len(np.unique(self._codes)) == len(classes):
            return self._call_on(estimator, self._rows)
        # A metric of probabilities learns the classes from y, so it gets a weightless row of each.
        if len(classes) > 2:
            with contextlib.suppress(ValueError):
                return self._call_on(estimator, self._rows)
        _, firsts = np.unique(self._data[1], return_index=True)
        return self._call_on(estimator, np.append(self._rows, np.delete(firsts, self._codes)))

    def _call_on(self, estimator: Any, rows: Array) -> float:
        scoring, (X, y) = self._scoring, self._data
        metadata = {
            name: np.asarray(value)[rows] if np.shape(value)[:1] == y.shape else value
            for name, value in scoring.metadata.items()
        }
        if is_padded := len(rows) > len(self):
            metadata["sample_weight"] = np.pad(self._weights, (0, len(rows) - len(self)))
        X, y = X[rows] if is_padded else self._X, y[rows]
        if scoring.name and scoring.classes is not None and 1 not in scoring.classes.tolist():
            # A metric that is given by name takes the label 1 for the positive class.
            y, estimator.classes_ = scoring.classes.searchsorted(y), np.arange(len(scoring.classes))
        if "sample_weight" not in metadata:
            return float(scoring.scorer(estimator, X, y, **metadata))
        if _may_take_weights(scoring.scorer):
            try:
                return float(scoring.scorer(estimator, X, y, **metadata))
            except TypeError as error:
                # scikit-learn's scorers hand the weights on even to a metric that takes none.
                if "sample_weight" not in str(error):
                    raise
        del metadata["sample_weight"]
        if is_padded:
            X, y = self._X, y[: len(self)]
        return float(scoring.scorer(estimator, X, y, **metadata))


def _may_take_weights(scorer: Any) -> bool:
    return "sample_weight" in inspect.signature(scorer).parameters


def _most_probable(predictions: Array) -> Array:
    return predictions[:, :, 0] > 0 if predictions.shape[2] == 1 else predictions.argmax(axis=2)
