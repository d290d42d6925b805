"""Half the Tweedie deviance."""

from dataclasses import dataclass

import numpy as np

from ..._engine.losses import Loss
from ..._engine.runtime.numbers import Array
from .rows import HalfDeviance


@dataclass(frozen=True)
class Tweedie(Loss):
    """Half the deviance of the mean exp(t). Its targets are log(y); zeros have an asymptote."""

    power: float
    log_mean: float
    has_asymptote: bool = False

    @property
    def kernel(self) -> HalfDeviance:
        return HalfDeviance(self.power, self.log_mean)

    @property
    def null_intercept(self) -> Array:
        return np.array([self.log_mean])
