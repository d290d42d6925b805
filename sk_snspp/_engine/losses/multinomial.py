"""The multinomial logistic loss."""

import numpy as np

from ..common import Array, indices
from ..kernels import pointwise
from .base import Curvature, Response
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

    def per_class(self, slope: Array) -> Array:
        return slope

    def evaluate(self, predictions: Array, y: Array, weights: Array) -> Response:
        true = indices(len(y)), y.astype(np.intp)
        shifted = predictions - predictions.max(axis=1, keepdims=True)
        lag = -shifted[true]
        # Summing the rivals apart keeps the digits of a loss that is close to zero.
        slope = np.exp(np.maximum(shifted, -700))
        own = slope[true]
        slope[true] = 0
        rivals = np.einsum("ik->i", slope)
        slope /= (own + rivals)[:, None]
        probabilities = slope.copy()
        probabilities[true] = own / (own + rivals)
        slope[true] = -rivals / (own + rivals)

        value = lag + np.log1p(rivals + (own - 1))
        trails = (lag > 0) | (rivals >= 1)
        terms = np.array([value, np.einsum("ik,ik->i", slope, slope), rivals / own, trails])
        column = weights[:, None]
        curvature = Curvature(column * probabilities, probabilities)
        return Response(terms @ weights, column * slope, curvature)
