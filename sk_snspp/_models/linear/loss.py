"""Half the squared error."""

from dataclasses import dataclass

import numpy as np

from ..._engine.losses import Loss
from ..._engine.runtime.numbers import Array
from .rows import Squares


@dataclass(frozen=True)
class SquaredError(Loss):
    """(t - y)^2 / 2; `spread` is the size of the null model's residuals."""

    mean: float
    spread: float
    smoothness = 1.0

    @property
    def kernel(self) -> Squares:
        return Squares(self.mean, self.spread)

    @property
    def null_intercept(self) -> Array:
        return np.array([self.mean])
