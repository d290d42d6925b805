"""The Student-t loss."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..common import Array
from ..kernels import pointwise
from .base import Loss


@dataclass(frozen=True)
class StudentT(Loss):
    """log(1 + u), where u = (t - y)^2 / (df * scale^2).

    With q = u / (1 + u), its statistics are the means of q and of q (1 - q), from which follow
    its derivatives in the scale and in df. `location` and `spread` describe the targets, robustly.
    """

    df: float
    scale: float
    location: float
    spread: float = 1.0
    curvature_floor: float = -1.0

    @property
    def width(self) -> float:
        return math.sqrt(self.df) * self.scale

    @property
    def unit(self) -> float:
        return self.scale

    @property
    def constant(self) -> float:
        return 2 / (self.df + 1) * math.log(self.scale)

    @property
    def smoothness(self) -> float:
        return 2 / self.width / self.width

    @property
    def weak_convexity(self) -> float:
        # The curvature falls to -smoothness / 8; the margin makes the sum strictly convex.
        return 1.001 * self.smoothness / 8

    @cached_property
    def positively_curved(self) -> Self:
        return replace(self, curvature_floor=0.02)

    @property
    def null_intercept(self) -> Array:
        return np.array([self.location])

    @property
    def kernel(self) -> pointwise.StudentT:
        return pointwise.StudentT(self.width, self.curvature_floor)

    def compares_with(self, other: Loss) -> bool:
        return isinstance(other, StudentT) and other.df == self.df
