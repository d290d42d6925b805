"""Least squares, whose loss needs the mean and the spread of y."""

import math
from collections.abc import Collection
from functools import partial

import numpy as np

from ..._engine.kernels.numbers import Array
from ..._engine.matrices.columns import SMALLEST
from ..._engine.matrices.dataset import Dataset
from ..._engine.matrices.partition import Partition
from ..._engine.objective.loss import Loss
from ..._fit.family import Family
from ..._inputs.weights import normalize_weights
from .condensed import Condensed
from .rows import SquaredError


class Linear(Family):
    """A linear model of the mean."""

    loss_type, reductions = SquaredError, (Condensed, *Family.reductions)
    score_name = "negative mean squared error"

    def encode(self, data: Dataset) -> Loss:
        self.total_weight = normalize_weights(data)
        mean = sum(data.map(partial(_sum, 0.0)))
        # A second pass takes out the first one's rounding, which grows with the number of rows.
        mean += sum(data.map(partial(_sum, mean)))
        level = 0.0 if data.offset_mean is None else float(data.offset_mean[0])
        center = (mean - level) * self.params["fit_intercept"]
        squares, largest = zip(*data.map(partial(_squares, center)), strict=True)
        if 0 < max(largest) < SMALLEST:
            raise ValueError(
                f"y varies by too little to square safely, under {SMALLEST:g}; rescale it."
            )
        return _squared_error(mean, sum(squares))

    def plain_loss(self) -> Loss:
        return _squared_error(0, 1)

    @property
    def metrics(self) -> Collection[str]:
        return ("neg_mean_squared_error",)

    @property
    def has_dispersion(self) -> bool:
        return True

    def aic(self, scores: Array, y: Array, weights: Array, copies: Array) -> float:
        variances = weights @ (scores - y) ** 2 / copies.sum() * copies / weights
        with np.errstate(divide="ignore"):
            return float(copies @ (np.log(2 * np.pi * variances) + 1) + 2)


def _squared_error(mean: float, variance: float) -> Loss:
    return SquaredError(mean=mean, spread=math.sqrt(variance) or max(abs(mean), 1.0))


def _sum(center: float, partition: Partition) -> float:
    y, weights, _ = partition.targets
    return float(weights @ (y - center))


def _squares(center: float, partition: Partition) -> tuple[float, float]:
    residuals, weights = partition.targets.net - center, partition.targets.weights
    return float(weights @ residuals**2), float(abs(residuals[weights > 0]).max(initial=0))
