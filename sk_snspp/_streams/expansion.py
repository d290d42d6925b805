"""The derivatives of a sample's losses at one model, and their sums under any weights."""

from functools import cached_property

import numpy as np

from .._engine.kernels.clock import Clock
from .._engine.kernels.numbers import Array, indices
from .._engine.matrices import as_matrix
from .._engine.matrices.base import Selection
from .._engine.matrices.columns import Columns
from .._engine.matrices.partition import Batch
from .._engine.newton import primal_newton
from .._engine.newton.methods import Tuning
from .._engine.objective.loss import Loss
from .._engine.objective.penalty import ElasticNet
from .._engine.quadratic import Quadratic
from .._fit.family import Family
from .sample import Sample


class Expansion:
    """A sample's rows at the coefficients `coef` of its `columns` less their centre.

    The loss is divided by its quadratic factor, so that expansions under other parameters add up.

    Attributes
    ----------
    value
        The weighted sum of the losses, with that factor.
    slopes, curvature
        Each row's own, unweighted, with a column per output.
    """

    def __init__(
        self, sample: Sample, family: Family, columns: Columns, loss: Loss, coef: Array
    ) -> None:
        self._X, self._targets = as_matrix(sample.X), sample.targets(family)
        self._center, self._loss, self.coef = columns.center_or_zero, loss.positively_curved, coef
        self._mean = columns.mean * family.params["fit_intercept"]
        self.precision = np.append(columns.scale**-2.0, family.params["fit_intercept"])
        self.precision[columns.blank] = 0
        self.z = self._X.matvec(coef[:-1]) + coef[-1] - self._center @ coef[:-1]
        self.value = float(self._loss.evaluate(self.z, self._targets).totals[0])
        _, slopes, curvature = self._loss.evaluate(self.z, self._targets.unweighted())
        self.slopes = slopes / loss.quadratic_factor
        self.curvature = curvature.diagonal / loss.quadratic_factor

    def sums(self, V: Array) -> tuple[Array, Array]:
        """Return X' V, and the same for the squares of the columns less their means; then sum V."""
        by_output = [self._X.moments(v, 0, self._center) for v in np.ascontiguousarray(V.T)]
        (first, second), totals, mean = np.transpose(by_output), V.sum(axis=0), self._mean[:, None]
        squares = second - mean * (2 * first - mean * totals)
        return np.vstack([first, totals]), np.vstack([squares, totals])

    @cached_property
    def norms(self) -> Array:
        """The rows' squared norms in standardised columns, which stand in for their leverages."""
        precision, mean = self.precision[:-1], self._mean
        squares = self._X.moments(precision, 1, self._center)[:, 1]
        products = self._X.moments(precision * mean, 1, self._center)[:, 0]
        return np.asarray(np.maximum(squares - 2 * products + precision @ mean**2, 0) + 1)

    def size_of(self, gradient: Array) -> float:
        """Return a gradient's squared norm in standardised columns."""
        centered = gradient - np.outer(np.append(self._mean, 0), gradient[-1])
        return float(self.precision @ (centered**2).sum(axis=1))

    def quadratic(self, weights: Array, is_whole: bool) -> Quadratic:
        """Return the expansion of the sum of the losses under weights of either sign."""
        gradient, _ = self.sums(weights[:, None] * self.slopes)
        if is_whole:
            curvature = self._hessian(weights) - self._hessian(-weights)
        else:
            _, curvature = self.sums(weights[:, None] * self.curvature)
        return Quadratic(self._center, self.coef, gradient, curvature)

    def _hessian(self, weights: Array) -> Array:
        """Return that of the rows whose weights are positive."""
        rows, n_columns, shape = np.flatnonzero(weights > 0), len(self._center), self.coef.shape
        if not len(rows):
            return np.zeros(shape + shape)
        selection = Selection(indices(n_columns), self._center, np.ones(n_columns), True, float)
        targets = self._targets._replace(weights=weights / self._loss.quadratic_factor).take(rows)
        batch = Batch(self._X.take(rows, selection), targets, True)
        newton = primal_newton(batch, shape[1], Tuning(0), Clock())
        newton.start(self._loss, ElasticNet.of(0, 0, None, False), self.coef)
        upper = np.triu(newton.batch_hessian())
        return np.asarray(upper + np.triu(upper, 1).T).reshape(shape + shape)
