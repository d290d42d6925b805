"""What the engine asks of a loss."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from ..kernels.pointwise import Curvature, RowLoss
from ..runtime.numbers import Array


class Sums(NamedTuple):
    """Weighted sums over the rows; the meaning of the statistics is each loss's own."""

    value: float
    squared_slope: float
    statistics: tuple[float, ...]

    @classmethod
    def of(cls, totals: Array) -> Self:
        value, squared_slope, *statistics = totals.tolist()
        return cls(value, squared_slope, tuple(statistics))


class Response(NamedTuple):
    """A loss at some predictions: the terms of `Sums` as an array, and weighted derivatives."""

    totals: Array
    slope: Array
    curvature: Curvature


class Loss(ABC):
    """A smooth function of each row's `n_outputs` predictions."""

    # The shares of the classes, for a loss that has a duality gap.
    frequencies: Array | None = None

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

    def constants(self, dfs: Array, scales: Array) -> Array:
        """Return `constant` as it would be under other values of the loss's own parameters."""
        return np.zeros(len(scales))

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
        return Response(*self.kernel.evaluate(predictions, y, weights))
