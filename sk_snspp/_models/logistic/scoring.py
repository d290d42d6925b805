"""How a search scores a classifier."""

import contextlib
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._engine.runtime.numbers import Array
from ..._estimators.family import Attributes, Family
from ..._inputs.table import Table
from ..._selection.held_out import HeldOut, Scoring
from .classes import class_factors, tally_classes


@dataclass(frozen=True)
class ClassScoring(Scoring):
    """Log loss or accuracy, given all rows' `classes` and the factor of `class_weight` on each."""

    classes: Array
    class_factors: Array

    default_name = "negative log loss"

    @classmethod
    def of(cls, family: Family, table: Table, *given: Any) -> Self:
        weights = np.ones(len(table.y)) if table.weights is None else table.weights
        classes, totals = tally_classes(table.y, weights)
        fields: Any = *given, classes, class_factors(family.params["class_weight"], classes, totals)
        return cls(*fields)

    @property
    def is_built_in(self) -> bool:
        return self.scorer is None or self.name in ("accuracy", "neg_log_loss")

    def encode(self, y: Array) -> Array:
        return self.classes.searchsorted(y)

    def rate(self, predictions: Array, rows: Table, models: Attributes) -> tuple[Any, ...]:
        logs = _log_probabilities(predictions, rows.y)
        # The classes count as they do in the fit, and not at all if it could not learn them.
        weights = rows.weights * self.class_factors[rows.y]
        fits = (weights * (np.exp(logs.max(axis=1)) > 0)) @ logs
        if self.name == "accuracy":
            scores = _most_probable(predictions) == rows.y[:, None]
        else:
            # scikit-learn clips the probabilities at the precision of X.
            scores = np.maximum(logs, np.log(np.finfo(rows.X.dtype).eps))
        return (rows.weights if self.name else weights) @ scores, fits, weights.sum()

    def can_learn(self, seen: Array, asked: Array) -> bool:
        return bool(np.isin(np.unique(asked), np.unique(seen)).all())

    def call(self, held_out: HeldOut, estimator: Any) -> float:
        present = np.unique(self.encode(held_out.part.y))
        if len(present) == len(self.classes):
            return self._call_on(held_out, estimator)
        # A metric of probabilities learns the classes from y, so it gets a weightless row of each.
        if len(self.classes) > 2:
            with contextlib.suppress(ValueError):
                return self._call_on(held_out, estimator)
        _, firsts = np.unique(held_out.table.y, return_index=True)
        padded = np.append(held_out.rows, np.delete(firsts, present))
        return self._call_on(held_out, estimator, padded)

    def _call_on(self, held_out: HeldOut, estimator: Any, rows: Array | None = None) -> float:
        part = held_out.part if rows is None else held_out.table.take(rows)
        if self.name and 1 not in self.classes.tolist():
            # A metric that is given by name takes the label 1 for the positive class.
            part = part._replace(y=self.encode(part.y))
            estimator.classes_ = np.arange(len(self.classes))
        return held_out.call_on(estimator, part, rows)


def _log_probabilities(predictions: Array, codes: Array) -> Array:
    """Return the log-probability of each row's own class, by row and model."""
    if predictions.shape[2] == 1:
        margins = (2.0 * codes - 1)[:, None] * predictions[:, :, 0]
        return np.minimum(margins, 0) - np.log1p(np.exp(-np.abs(margins)))
    shifted = predictions - predictions.max(axis=2, keepdims=True)
    return shifted[np.arange(len(codes)), :, codes] - np.log(np.exp(shifted).sum(axis=2))


def _most_probable(predictions: Array) -> Array:
    return predictions[:, :, 0] > 0 if predictions.shape[2] == 1 else predictions.argmax(axis=2)
