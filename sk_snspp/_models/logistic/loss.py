"""The binary and the multinomial loss, given the shares of the classes."""

from dataclasses import dataclass

import numpy as np

from ..._engine.losses import Loss
from ..._engine.runtime.numbers import Array
from .rows import Binary, Softmax


@dataclass(frozen=True, eq=False)
class Logistic(Loss):
    """log(1 + exp(-t)) for class 1 and log(1 + exp(t)) for class 0."""

    frequencies: Array
    smoothness, has_asymptote = 0.25, True

    @property
    def kernel(self) -> Binary:
        return Binary(self.frequencies)

    @property
    def null_intercept(self) -> Array:
        return np.log(self.frequencies[1:] / self.frequencies[0])


@dataclass(frozen=True, eq=False)
class Multinomial(Loss):
    """logsumexp(t) - t[y], with a prediction per class."""

    frequencies: Array
    smoothness, has_asymptote = 0.5, True

    @property
    def kernel(self) -> Softmax:
        return Softmax(self.frequencies)

    @property
    def n_outputs(self) -> int:
        return len(self.frequencies)

    @property
    def null_intercept(self) -> Array:
        logs = np.log(self.frequencies)
        return logs - logs.mean()
