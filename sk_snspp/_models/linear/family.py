"""The family of least squares, whose loss needs the mean and the spread of y."""

import math
from functools import partial

from ..._engine.data import Dataset, Partition
from ..._engine.matrices.columns import SMALLEST
from ..._estimators.family import Family
from ..._inputs.weights import normalize_weights
from .condensed import Condensed
from .loss import SquaredError


class LinearFamily(Family):
    """A linear model of the mean."""

    reductions = (Condensed, *Family.reductions)

    def _encode(self, data: Dataset) -> SquaredError:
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
        return SquaredError(mean, math.sqrt(sum(squares)) or max(abs(mean), 1.0))


def _sum(center: float, partition: Partition) -> float:
    y, weights, _ = partition.targets
    return float(weights @ (y - center))


def _squares(center: float, partition: Partition) -> tuple[float, float]:
    residuals, weights = partition.targets.net - center, partition.targets.weights
    return float(weights @ residuals**2), float(abs(residuals[weights > 0]).max(initial=0))
