"""A loss as Python sees it; its arithmetic is its `kernel`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

from ..kernels.pointwise import Curvature, RowLoss
from ..runtime.numbers import Array
from .nuisance import Nuisance
from .targets import Targets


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
    """A smooth function of each row's `n_outputs` predictions. It is plain data, and can travel."""

    # Whether a row's loss can fall for ever as its prediction runs off, which leaves no optimum.
    has_asymptote = False

    @property
    @abstractmethod
    def kernel(self) -> RowLoss:
        """A new copy of the compiled form."""

    @property
    @abstractmethod
    def null_intercept(self) -> Array:
        """The best intercept without features or offsets; if there is no dual, a fair one."""

    @property
    def n_outputs(self) -> int:
        return 1

    @property
    def unit(self) -> float:
        return self.kernel.unit

    @property
    def smoothness(self) -> float:
        """An upper bound on the curvature, which the gradient methods need to be finite."""
        return math.inf

    @property
    def typical_curvature(self) -> float:
        kernel, bound = self.kernel, self.smoothness
        return bound if bound < math.inf else kernel.size / kernel.unit / kernel.unit

    @property
    def weak_convexity(self) -> float:
        """The paper's gamma: adding gamma t^2 / 2 makes the loss strictly convex."""
        return 0.0

    @property
    def positively_curved(self) -> Self:
        """The same loss, reporting a positive stand-in where its curvature is negative."""
        return self

    def nuisance(self) -> Nuisance | None:
        """Return a new search for the loss's parameters, if any are to be estimated."""
        return None

    def with_parameters(self, parameters: Sequence[float]) -> Self:
        """Return the loss whose kernel has these `parameters`."""
        return self

    def merit(self, objective: float) -> float:
        """Put an objective on a scale on which it compares across the loss's parameters."""
        return objective

    def evaluate(self, predictions: Array, targets: Targets, caution: float = 0) -> Response:
        """Return the sums and the derivatives; for `caution`, see `Curvature`."""
        return Response(*self.kernel.evaluate(predictions, targets, caution))
