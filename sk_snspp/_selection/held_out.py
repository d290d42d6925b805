"""Scoring the models of a path on the rows that a fold holds out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from .._engine.matrices import view_of
from .._engine.runtime.numbers import Array
from .._estimators.family import Attributes, Family
from .._estimators.offsets import ANY_ROWS, lending
from .._inputs.table import Table


@dataclass(frozen=True)
class Scoring(ABC):
    """How a search scores a model.

    Attributes
    ----------
    scorer
        The user's scorer, or None for the default.
    name
        Its name, if it was given by name.
    metadata
        The scorer's arguments, some with a value per row of the whole data.
    """

    scorer: Any
    name: str | None
    metadata: dict[str, Any]

    # What the default score is.
    default_name: ClassVar[str]

    @classmethod
    def of(cls, family: Family, table: Table, *given: Any) -> Self:
        """Return the scoring of a search on this table, `given` the fields above."""
        return cls(*given)

    @classmethod
    def describe(cls, scoring: Any) -> str:
        """Return what a search's scores are, in words."""
        if scoring is None:
            return cls.default_name
        return scoring if isinstance(scoring, str) else getattr(scoring, "__name__", "score")

    @property
    def is_built_in(self) -> bool:
        """Whether `rate` gives the scores, so that a whole path needs no scorer."""
        return self.scorer is None

    @property
    def needs_only_models(self) -> bool:
        """Whether predictions suffice; a user's scorer may ask for any attribute of a run."""
        return self.is_built_in or bool(self.name)

    def encode(self, y: Array) -> Array:
        """Return y as `rate` wants it."""
        return y

    @abstractmethod
    def rate(self, predictions: Array, rows: Table, models: Attributes) -> tuple[Any, ...]:
        """Return per model the weighted sums of the scores and of `fits`, and the fits' weight.

        `fits` are the rows' log-likelihoods, or deviances whose mean `likelihood` converts. The
        linear predictions have the shape (rows, models, outputs).
        """

    def likelihood(self, fits: Array) -> Array:
        """Turn mean fits into log-likelihoods per row, up to a constant."""
        return fits

    def can_fit(self, seen: Array) -> bool:
        """Whether a model can be fitted to the training targets `seen`."""
        return True

    def can_learn(self, seen: Array, asked: Array) -> bool:
        """Whether a model trained on the targets `seen` can predict the held-out ones, `asked`."""
        return True

    def call(self, held_out: "HeldOut", estimator: Any) -> float:
        """Return the scorer's value."""
        return held_out.call_on(estimator, held_out.part)


class HeldOut:
    """A fold's held-out `rows` of a `table`, less those that the scores give no weight.

    `counts` are the copies of each row that are held out, if frequencies were dealt.
    """

    def __init__(self, scoring: Scoring, table: Table, rows: Array, counts: Array | None) -> None:
        self._has_counts = counts is not None
        if self._has_counts:
            scoring = replace(scoring, metadata=scoring.metadata | {"sample_weight": counts})
        weights = scoring.metadata.get("sample_weight")
        weights = np.broadcast_to(1.0, len(table.y)) if weights is None else np.asarray(weights)
        self._scoring, self.table = scoring, table._replace(weights=weights)
        self.rows = rows[weights[rows] > 0]
        self.part = self.table.take(self.rows)
        self._encoded = self.part._replace(y=scoring.encode(self.part.y))

    def score(self, models: Attributes) -> tuple[Array | None, Array]:
        """Return stacked models' scores, or None if those need the scorer, and log-likelihoods."""
        scores, fits, weight = self._encoded.total(partial(_rate, self._scoring, models))
        likelihoods = self._scoring.likelihood(fits / np.where(weight > 0, weight, 1))
        return scores / self.part.weights.sum() if self._scoring.is_built_in else None, likelihoods

    def call_scorer(self, estimator: Any, model: Attributes) -> float:
        """Lend `estimator` one model's attributes, and return the scorer's value for it."""
        estimator.__dict__.update(model, n_features_in_=self.table.X.shape[1])
        return self._scoring.call(self, estimator)

    def call_on(self, estimator: Any, part: Table, rows: Array | None = None) -> float:
        """Call the scorer on the held-out rows, or on `rows` that pad them with weightless ones."""
        n_rows, scored = len(self.rows), self.rows if rows is None else rows
        metadata = self._metadata(scored)
        if rows is not None:
            metadata["sample_weight"] = np.pad(self.part.weights, (0, len(rows) - n_rows))
        try:
            return self._call(estimator, part, metadata)
        except TypeError as error:
            # No signature tells this: scikit-learn's scorers hand on whatever they are given.
            if "sample_weight" not in metadata or "sample_weight" not in str(error):
                raise
        copies = np.arange(n_rows).repeat(self.part.weights.astype(int) if self._has_counts else 1)
        metadata = self._metadata(self.rows[copies])
        metadata.pop("sample_weight", None)
        return self._call(estimator, part.take(copies), metadata)

    def _metadata(self, rows: Array) -> dict[str, Any]:
        return {
            name: np.asarray(value)[rows] if np.shape(value)[:1] == self.table.y.shape else value
            for name, value in self._scoring.metadata.items()
        }

    def _call(self, estimator: Any, part: Table, metadata: dict[str, Any]) -> float:
        with lending((ANY_ROWS, part.offset)):
            return float(self._scoring.scorer(estimator, part.X, part.y, **metadata))


def _rate(scoring: Scoring, models: Attributes, rows: Table) -> Array:
    coefs, intercepts = models["coef_"], models["intercept_"]
    predictions = view_of(rows.X).predict(coefs.reshape(-1, coefs.shape[-1])) + intercepts.ravel()
    predictions = predictions.astype(float, copy=False).reshape(len(rows.y), len(coefs), -1)
    if rows.offset is not None:
        predictions += rows.offset[:, None]
    return np.array(np.broadcast_arrays(*scoring.rate(predictions, rows, models)))
