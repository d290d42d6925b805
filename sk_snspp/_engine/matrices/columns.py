"""Statistics of the columns, and the standardisation that follows from them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..common import EPS, Array

# Beyond these sizes, the squares of X and of the coefficients leave the range of a double.
SMALLEST, LARGEST = 1e-100, 1e100
# A column that varies by less than this share of its mean differs only by rounding.
_CONSTANT = 8 * EPS


class Moments(NamedTuple):
    """The columns of some rows: total weight, mean, sum of weighted squared deviations.

    `full` marks the columns that are stored in every row, and so can be centred for free.
    """

    weight: float
    mean: Array
    squares: Array
    full: Array

    def merge(self, other: Self) -> "Moments":
        if self.weight == 0 or other.weight == 0:
            # Weightless rows count for nothing, except that a NaN among them must show.
            empty, rest = sorted([self, other], key=lambda moments: moments.weight)
            return rest._replace(squares=rest.squares + 0 * empty.squares)
        weight = self.weight + other.weight
        shift, share = other.mean - self.mean, other.weight / weight
        squares = self.squares + other.squares + self.weight * share * shift * shift
        return Moments(weight, self.mean + share * shift, squares, self.full & other.full)


@dataclass(frozen=True, eq=False)
class Columns:
    """How the engine sees the columns of X.

    Attributes
    ----------
    center
        What is subtracted from each column's stored entries, or None for nothing.
    mean
        The means once that is done.
    scale
        Standard deviations with an intercept, root mean squares without; always positive.
    blank
        The columns that are zero in all weighted rows once centred.
    factor
        What each centred column is multiplied by, or None for one. The means, the scales and
        all coefficients in the engine refer to the columns once that is done.
    """

    center: Array | None
    mean: Array
    scale: Array
    blank: Array
    factor: Array | None = None

    @cached_property
    def tiny(self) -> Array:
        """The columns whose squares underflow."""
        return np.flatnonzero(self.scale <= SMALLEST)

    @property
    def given_scale(self) -> Array:
        """The scales before the factors."""
        return self.scale if self.factor is None else self.scale / self.factor

    @property
    def given_size(self) -> Array:
        """The scales plus the sizes of the means, before centres and factors."""
        size = self.given_scale * (1 + np.abs(self.mean) / self.scale)
        return size if self.center is None else size + np.abs(self.center)

    def standardized(self, moments: Moments) -> Self:
        """Divide each column by its standard deviation, unless it is constant."""
        deviation = np.sqrt(moments.squares / moments.weight)
        factor = 1 / np.where(deviation > _CONSTANT * np.abs(moments.mean), deviation, 1)
        return replace(self, mean=self.mean * factor, scale=self.scale * factor, factor=factor)

    @classmethod
    def of(cls, moments: Moments, *, intercept: bool, centered: bool) -> Self:
        mean, center = moments.mean, None
        variance = moments.squares / moments.weight
        scale = np.sqrt(variance if intercept else variance + mean * mean)
        if intercept and centered and moments.full.any():
            center = np.where(moments.full, mean, 0)
            mean = mean - center
        constant = np.flatnonzero(scale == 0)
        blank = constant[mean[constant] == 0]
        scale[constant] = np.abs(mean[constant])
        scale[blank] = 1
        return cls(center, mean, np.maximum(scale, SMALLEST, out=scale), blank)
