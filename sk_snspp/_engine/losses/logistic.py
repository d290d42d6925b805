"""The binary logistic loss."""

import numpy as np

from ..kernels import pointwise
from ..runtime.numbers import Array
from .classification import ClassificationLoss


class Logistic(ClassificationLoss):
    """log(1 + exp(-t)) for class 1 and log(1 + exp(t)) for class 0."""

    smoothness = 0.25
    kernel = pointwise.Logistic()

    @property
    def null_intercept(self) -> Array:
        return np.log(self.frequencies[1:] / self.frequencies[0])
