"""What the engine asks of a loss."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from ..common import Array
from ..kernels.pointwise import RowLoss, ScalarLoss


class Sums(NamedTuple):
    """Weighted sums over the rows; the meaning of the statistics is each loss's own."""

    value: float
    squared_slope: float
    statistics: tuple[float, ...]

    @classmethod
    def of(cls, totals: Array) -> Self:
        value, squared_slope, *statistics = totals.tolist()
        return cls(value, squared_slope, tuple(statistics))


class Curvature(NamedTuple):
    """Each row's weighted Hessian in its predictions: diag(d), less d p' where p is given."""

    d: Array
    p: Array | None = None

    @property
    def diagonal(self) -> Array:
        return self.d if self.p is None else self.d * (1 - self.p)

    @property
    def mean(self) -> float:
        """The weighted mean of the diagonal over rows and outputs."""
        return float(self.diagonal.sum()) / self.d.shape[1]

    def apply(self, V: Array) -> Array:
        if self.p is None:
            return self.d * V
        return self.d * (V - np.einsum("ik,ik->i", self.p, V)[:, None])


class Response(NamedTuple):
    """A loss at some predictions: the terms of `Sums` as an array, and weighted derivatives."""

    totals: Array
    slope: Array
    curvature: Curvature


class Loss(ABC):
    """A smooth function of each row's `n_outputs` predictions."""

    @property
    def n_outputs(self) -> int:
        return 1

    @property
    def unit(self) -> float:
        """The natural size of a prediction; the penalty sees coefficients in this unit."""
        return 1.0

    @property
    def penalty_factor(self) -> float:
        """What the penalty is multiplied by."""
        return 1.0

    @property
    def constant(self) -> float:
        """The term of the objective that does not depend on the coefficients."""
        return 0.0

    @property
    def weak_convexity(self) -> float:
        """The paper's gamma: adding gamma t^2 / 2 makes the loss strictly convex."""
        return 0.0

    @property
    def positively_curved(self) -> Self:
        """The same loss, reporting a positive stand-in where its curvature is negative."""
        return self

    @property
    @abstractmethod
    def smoothness(self) -> float:
        """An upper bound on the curvature."""

    @property
    @abstractmethod
    def null_intercept(self) -> Array:
        """The intercept to start from when all coefficients are zero."""

    @property
    @abstractmethod
    def kernel(self) -> RowLoss:
        """The compiled form."""

    def merit(self, objective: float) -> float:
        """Put an objective on a scale on which it compares across the loss's own parameters."""
        return objective

    def evaluate(self, predictions: Array, y: Array, weights: Array) -> Response:
        kernel = self.kernel
        assert isinstance(kernel, ScalarLoss), "a loss of several outputs overrides this"
        slope, curvature = np.empty(predictions.shape), np.empty(predictions.shape)
        totals = kernel.evaluate(predictions, y, weights, slope, curvature)
        return Response(np.array(totals), slope, Curvature(curvature))
