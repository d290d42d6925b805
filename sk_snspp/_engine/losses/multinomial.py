"""The multinomial logistic loss."""

import numpy as np

from ..kernels import pointwise
from ..runtime.numbers import Array
from .classification import ClassificationLoss


class Multinomial(ClassificationLoss):
    """logsumexp(t) - t[y], with a prediction per class."""

    smoothness = 0.5
    kernel = pointwise.Multinomial()

    @property
    def n_outputs(self) -> int:
        return len(self.frequencies)

    @property
    def null_intercept(self) -> Array:
        logs = np.log(self.frequencies)
        return logs - logs.mean()
