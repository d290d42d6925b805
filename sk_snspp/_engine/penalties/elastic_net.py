"""The weighted elastic net, with an optional sign constraint."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..common import Array


class _Diagonal(NamedTuple):
    diagonal: Array
    is_diagonal: bool = True

    def apply(self, V: Array) -> Array:
        return self.diagonal * V

    def add_to(self, matrix: Array, entries: tuple[Array, Array]) -> None:
        matrix.flat[:: len(matrix) + 1] += self.diagonal[entries]


@dataclass(frozen=True, eq=False)
class ElasticNet:
    """sum_j l1_j |w_j| + l2_j w_j^2 / 2, subject to w_j >= 0 where `positive`.

    Each field is a column with a row per feature, or a single row that stands for all of them.
    """

    l1: Array
    l2: Array
    positive: Array

    @classmethod
    def of(cls, alpha: float, l1_ratio: float, weights: Array | None, positive: bool) -> Self:
        strength = np.full((1, 1), alpha) if weights is None else alpha * weights[:, None]
        return cls(l1_ratio * strength, (1 - l1_ratio) * strength, np.full((1, 1), positive))

    @cached_property
    def _lower(self) -> Array:
        """The lower end of the subdifferential at zero, whose upper end is l1."""
        return np.where(self.positive, -np.inf, -self.l1)

    @cached_property
    def _kinked(self) -> Array:
        return self._lower < 0

    def value(self, coef: Array) -> float:
        size = np.abs(coef)
        return float(np.vdot(size, self.l1 + self.l2 / 2 * size))

    def prox(self, point: Array, step: float) -> Array:
        kept = point - np.minimum(np.maximum(point, step * self._lower), step * self.l1)
        return kept / (1 + step * self.l2)

    def free(self, coef: Array) -> Array:
        return (coef != 0) | ~self._kinked

    def hessian(self, coef: Array, features: Array, damping: float) -> _Diagonal:
        diagonal = np.empty((len(features), coef.shape[1]))
        diagonal[:] = _take(self.l2, features) + damping
        return _Diagonal(diagonal)

    def subgradient(self, coef: Array, gradient: Array) -> Array:
        at_zero = np.minimum(np.maximum(-gradient, self._lower), self.l1)
        elsewhere = np.copysign(self.l1, coef) + self.l2 * coef
        return gradient + np.where(coef == 0, at_zero, elsewhere)

    def sides(self, coef: Array, subgradient: Array) -> Array:
        return np.sign(np.where(coef == 0, -subgradient, coef)) * self._kinked

    def dual_norm(self, gradient: Array) -> Array:
        size = np.abs(gradient)
        if self.positive.any():
            size[(gradient > 0) & self.positive] = 0
        return size[:, 0] if size.shape[1] == 1 else size.max(axis=1)

    @property
    def threshold(self) -> Array:
        return self.l1[:, 0]

    @property
    def ridge(self) -> Array:
        return self.l2[:, 0]

    @cached_property
    def unpenalized(self) -> Array:
        return (self.l1 + self.l2 == 0)[:, 0]

    def dual_candidates(self, gradient: Array, noise: Array) -> list[tuple[float, float]]:
        size = np.where(self.positive, -gradient, np.abs(gradient)) - noise[:, None]
        excess = np.maximum(size - self.l1, 0)
        if not excess.any():
            return [(1.0, 0.0)]
        candidates = [(float(np.min(self.l1 / size, where=excess > 0, initial=1)), 0.0)]
        if self.l2.all():
            candidates.append((1.0, float(np.vdot(excess, excess / self.l2)) / 2))
        return candidates

    def take(self, features: Array) -> Self:
        fields = self.l1, self.l2, self.positive
        return type(self)(*(_take(field, features) for field in fields))

    def times(self, strength: float) -> Self:
        return type(self)(self.l1 * strength, self.l2 * strength, self.positive)

    def rescaled(self, factor: Array | float) -> Self:
        column = np.reshape(factor, (-1, 1))
        return type(self)(self.l1 * column, self.l2 * column * column, self.positive)

    def with_intercept(self, n_features: int) -> Self:
        def extend(field: Array) -> Array:
            extended = np.zeros((n_features + 1, 1), field.dtype)
            extended[:-1] = field
            return extended

        return type(self)(extend(self.l1), extend(self.l2), extend(self.positive))


def _take(field: Array, features: Array) -> Array:
    return field if len(field) == 1 else field[features]
