"""A quadratic in the coefficients, which a stream adds to the loss of the rows that it holds."""

from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from .kernels.numbers import Array, indices
from .matrices.columns import Columns
from .newton.methods import FullMetric, Metric


class Quadratic(NamedTuple):
    """g'(w - a) + (w - a)' H (w - a) / 2, for the coefficients w of the columns less `center`.

    The `anchor` a and the `gradient` g have a row per feature, a last one for the intercept, and a
    column per output. The `curvature` H is a diagonal of that shape, or whole, with it twice over.
    """

    center: Array
    anchor: Array
    gradient: Array
    curvature: Array

    @property
    def is_whole(self) -> bool:
        return self.curvature.ndim > 2

    def gradient_at(self, coef: Array) -> Array:
        move = coef - self.anchor
        pull = np.tensordot(self.curvature, move) if self.is_whole else self.curvature * move
        return np.asarray(self.gradient + pull)

    def evaluate(self, coef: Array) -> tuple[float, Array]:
        """Return the value and the gradient."""
        gradient = self.gradient_at(coef)
        return float(np.vdot(self.gradient + gradient, coef - self.anchor)) / 2, gradient

    def times(self, factor: float) -> Self:
        return self._replace(gradient=factor * self.gradient, curvature=factor * self.curvature)

    def plus(self, other: "Quadratic") -> "Quadratic":
        """Return the sum, up to a constant, about this anchor."""
        other = other.about(self.center)
        small, large = sorted([self.curvature, other.curvature], key=np.ndim)
        if small.ndim < large.ndim:
            small = np.diag(small.ravel()).reshape(large.shape)
        if not other.is_whole:
            # A diagonal curves even where the loss is flat, as along a shift of all classes. If
            # it curved downwards there, every new anchor would double the gradient.
            other = other._replace(curvature=other.curvature.clip(0))
        gradient = self.gradient + other.gradient_at(self.anchor)
        return self._replace(gradient=gradient, curvature=small + large)

    def about(self, center: Array) -> "Quadratic":
        """Return it for the columns less another centre. A diagonal is taken to hold there too."""
        if not (shift := center - self.center).any():
            return self

        def moved(slopes: Array) -> Array:
            return np.asarray(slopes - np.multiply.outer(np.append(shift, 0), slopes[-1]))

        anchor, curvature = self.anchor.copy(), self.curvature
        anchor[-1] += shift @ anchor[:-1]
        if self.is_whole:
            curvature = moved(moved(curvature).transpose(2, 3, 0, 1))
        return Quadratic(center, anchor, moved(self.gradient), curvature)

    def convex(self, scale: Array) -> Self:
        """Turn round the negative eigenvalues that H has in columns divided by their `scale`."""
        if not self.is_whole:
            return self._replace(curvature=np.abs(self.curvature))
        sizes = np.append(scale, 1).repeat(self.anchor.shape[1])
        matrix = self.curvature.reshape(len(sizes), -1) / sizes / sizes[:, None]
        values, vectors = linalg.eigh(matrix, overwrite_a=True, driver="evd")
        root = sizes[:, None] * vectors * np.sqrt(np.abs(values))
        return self._replace(curvature=(root @ root.T).reshape(self.curvature.shape))

    def in_columns(self, columns: Columns) -> "Quadratic":
        """Return it for the engine's coefficients."""
        center, anchor, gradient, curvature = self.about(columns.center_or_zero)
        factor = np.append(np.ones(len(center)) if columns.factor is None else columns.factor, 1)
        factor[columns.blank] = 0
        by_row = factor[:, None]
        anchor = np.divide(anchor, by_row, np.zeros(anchor.shape), where=by_row != 0)
        squares = np.multiply.outer(by_row, by_row) if self.is_whole else by_row**2
        return Quadratic(
            center, anchor, gradient * by_row, np.ascontiguousarray(curvature * squares)
        )

    def metric(self, rows: Array, factor: Array) -> Metric:
        """Return H for some rows of the coefficients, each divided by its `factor`."""
        if not self.is_whole:
            return Metric(self.curvature[rows] * factor[:, None] ** 2)
        n_outputs = self.anchor.shape[1]
        places = (rows[:, None] * n_outputs + indices(n_outputs)).ravel()
        matrix = self.curvature.reshape(self.anchor.size, -1)
        return FullMetric(matrix, places, factor.repeat(n_outputs))
