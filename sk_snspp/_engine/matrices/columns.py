"""Statistics of the columns, and the standardisation that follows from them.

Two sets of rows with weights u, v, means m, n and sums of squared deviations P, Q together have
P + Q + (m - n)^2 u v / (u + v), which loses no digits (Chan, Golub and LeVeque, 1983).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..kernels.numbers import EPS, TINY, Array

# Beyond these sizes, the squares of X and of the coefficients leave the range of a double.
SMALLEST, LARGEST = 1e-100, 1e100
# Storing and adding a few numbers errs by up to these multiples of their precision, and of a
# double's. What is computed from a running sum, as by `diff`, errs by a multiple of the rows.
_STORED_ERROR, _LEAST_ERROR = 2, 8


class Moments(NamedTuple):
    """The columns of some rows: total weight, mean, sum of weighted squared deviations.

    `full` marks the columns that are stored in every row, and so can be centred for free.
    """

    weight: float
    mean: Array
    squares: Array
    full: Array

    @classmethod
    def about(cls, pivot: Array, weight: float, sums: Array) -> Self:
        """Describe full columns by the `Matrix.moments` about a row, which keeps offsets out."""
        first, second = sums.T
        shift = first / weight if weight else first
        squares = np.maximum(second - first * shift, 0)
        # Deviations whose squares underflow must not pass for a constant column.
        squares[(second == 0) & (first != 0)] = TINY
        return cls(weight, pivot + shift, squares, np.ones(len(pivot), bool))

    @property
    def deviation(self) -> Array:
        """The standard deviations, but one for a constant column."""
        deviation = np.sqrt(self.squares / self.weight)
        return np.where(deviation > 0, deviation, 1)

    def without_rounding(self, n_rows: int, dtype: np.dtype[Any]) -> Self:
        """Take the columns that differ only by rounding for constant."""
        error = max(_STORED_ERROR * float(np.finfo(dtype).eps), max(n_rows, _LEAST_ERROR) * EPS)
        is_constant = np.sqrt(self.squares / self.weight) <= error * np.abs(self.mean)
        return self._replace(squares=self.squares * ~is_constant)

    def times(self, factor: float) -> Self:
        """Multiply the rows' weights."""
        return self._replace(weight=factor * self.weight, squares=factor * self.squares)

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
    spread
        The scales, but not far above the standard deviations that are not zero.
    blank
        The columns that are zero in all weighted rows once centred.
    factor
        What each centred column is multiplied by, or None for one. The means, the scales and
        all coefficients in the engine refer to the columns once that is done.
    """

    center: Array | None
    mean: Array
    scale: Array
    spread: Array
    blank: Array
    factor: Array | None = None

    # Beyond this ratio of root mean square to deviation, a column's offset hides what it can tell.
    _largest_offset = 30

    @cached_property
    def tiny(self) -> Array:
        """The columns whose squares underflow."""
        return np.flatnonzero(self.scale <= SMALLEST)

    @property
    def center_or_zero(self) -> Array:
        return np.zeros(len(self.mean)) if self.center is None else self.center

    @cached_property
    def factor_or_blank(self) -> Array | None:
        """The factors, but zero for the blank columns, which may still hold rounding errors."""
        if self.factor is None:
            return None
        factor = self.factor.copy()
        factor[self.blank] = 0
        return factor

    @property
    def given_scale(self) -> Array:
        """The scales before the factors."""
        return self.scale if self.factor is None else self.scale * self.given_deviation

    @property
    def given_deviation(self) -> Array:
        """What standardised columns were divided by."""
        assert self.factor is not None
        return np.asarray(1 / np.where(self.factor == 0, 1, np.abs(self.factor)))

    @property
    def given_size(self) -> Array:
        """The scales plus the sizes of the means, before centres and factors."""
        size = self.given_scale * (1 + np.abs(self.mean) / self.scale)
        return size if self.center is None else size + np.abs(self.center)

    def standardized(self, moments: Moments) -> Self:
        """Divide each column by its standard deviation, unless it is constant."""
        factor = 1 / moments.deviation
        scale, spread = self.scale * factor, self.spread * factor
        return replace(self, mean=self.mean * factor, scale=scale, spread=spread, factor=factor)

    def times(self, factors: Array) -> Self:
        """Turn columns round by a factor of -1, or blank them by one of 0."""
        factor = factors * (np.ones(len(self.scale)) if self.factor is None else self.factor)
        blank = np.union1d(self.blank, np.flatnonzero(factor == 0))
        scale, spread = (np.where(factor == 0, 1, size) for size in (self.scale, self.spread))
        mean = self.mean * factors
        return replace(self, mean=mean, scale=scale, spread=spread, blank=blank, factor=factor)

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
        spread = np.maximum(scale, SMALLEST, out=scale)
        if not intercept:
            spread = np.minimum(scale, cls._largest_offset * np.sqrt(variance))
            spread = np.where(spread > np.maximum(SMALLEST, EPS**0.5 * scale), spread, scale)
        return cls(center, mean, scale, spread, blank)
