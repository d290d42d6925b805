"""The binary and the multinomial loss, given the shares of the classes."""

from dataclasses import dataclass

import numpy as np

from ..._engine.losses import Loss
from ..._engine.runtime.numbers import Array
from .rows import Binary, Softmax


@dataclass(frozen=True, eq=False)
class _OfClasses(Loss):
    frequencies: Array
    has_asymptote = True

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and np.array_equal(self.frequencies, other.frequencies)


class Logistic(_OfClasses):
    """log(1 + exp(-t)) for class 1 and log(1 + exp(t)) for class 0."""

    smoothness = 0.25

    @property
    def kernel(self) -> Binary:
        return Binary(self.frequencies)

    @property
    def null_intercept(self) -> Array:
        return np.log(self.frequencies[1:] / self.frequencies[0])


class Multinomial(_OfClasses):
    """logsumexp(t) - t[y], with a prediction per class."""

    smoothness = 0.5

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
