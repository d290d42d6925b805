"""Scoring by the held-out deviance, for the models of a mean."""

from abc import abstractmethod
from typing import Any

import numpy as np

from .._engine.runtime.numbers import TINY, Array
from .._estimators.family import Attributes
from .._inputs.table import Table
from .held_out import Scoring


class DevianceScoring(Scoring):
    """Scores by minus the mean deviance."""

    default_name = "negative mean deviance"

    @abstractmethod
    def deviances(self, predictions: Array, y: Array) -> Array:
        """Return them by row and model, given the linear predictions, which may be overwritten."""

    def rate(self, predictions: Array, rows: Table, models: Attributes) -> tuple[Any, ...]:
        total = rows.weights @ self.deviances(predictions[:, :, 0], rows.y[:, None])
        return -total, total, rows.weights.sum()

    def likelihood(self, fits: Array) -> Array:
        """Return -log(D) / 2 for a mean deviance D, which profiles out the dispersion.

        Differences between models are then free of the units of y.
        """
        return -np.log(np.maximum(fits, TINY)) / 2
