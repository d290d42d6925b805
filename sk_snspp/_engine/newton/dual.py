"""The paper's Algorithm 2: semismooth Newton on the dual of the subproblem.

The iterate is the vector t of the batch's predictions rather than the dual variable
xi = f'(t) + gamma (t - t0). The conjugate is then explicit and has no boundary to respect, while
the Newton system and the Armijo function stay the paper's.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..common import EPS, Array
from ..losses import Curvature
from ..matrices import support
from .linear import LinearSolver
from .subproblem import Subproblem
from .system import NewtonSystem, Orthant

_MAX_ITERATIONS = 500
_ARMIJO = 1e-4


class DualIterate(NamedTuple):
    """Predictions t, the prox that they lead to, and the paper's U with its rounding error."""

    predictions: Array
    coef: Array
    curvature: Curvature
    value: float
    noise: float


class DualNewton:
    """Solves a subproblem with the paper's extra term gamma |A (u - anchor)|^2 / 2."""

    def __init__(self, subproblem: Subproblem, linear: LinearSolver) -> None:
        self._subproblem, self._linear = subproblem, linear
        self._X = subproblem.batch.X
        self._start = self._X.matvec(subproblem.anchor)
        self._gamma = subproblem.loss.weak_convexity * subproblem.batch.weights[:, None]
        self._base = subproblem.anchor - subproblem.step * subproblem.correction

    def solve(self, tolerance: float) -> Array:
        """Return the next coefficients, once the paper's residual V is within `tolerance`."""
        for iterate, residual in self.iterates():
            if np.linalg.norm(residual) <= tolerance or self._linear.clock.expired:
                return iterate.coef
        # Rounding in t reaches the prox times the step size; Newton's estimate is free of that.
        coef, change = iterate.coef, self._coef_change(iterate, residual)
        return coef + Orthant(coef, self._subproblem.penalty.sides(coef, -change)).project(change)

    def iterates(self) -> Iterator[tuple[DualIterate, Array]]:
        """Yield each iterate with its residual V, until rounding ends all progress."""
        iterate, previous, flat = self._at(self._start), np.inf, False
        for _ in range(_MAX_ITERATIONS):
            residual = iterate.predictions - self._X.matvec(iterate.coef)
            yield iterate, residual
            size = float(np.linalg.norm(residual))
            if not np.isfinite(size) or (flat and size >= previous):
                return
            direction = self._X.matvec(self._coef_change(iterate, residual)) - residual
            slope = float(np.vdot(iterate.curvature.apply(residual), direction))
            trial = self._search(iterate, direction, slope)
            flat = iterate.value - trial.value <= iterate.noise
            flat &= size <= np.sqrt(EPS) * (1 + np.linalg.norm(iterate.predictions))
            iterate, previous = trial, size

    def _at(self, predictions: Array) -> DualIterate:
        penalty, step = self._subproblem.penalty, self._subproblem.step
        _, y, weights = self._subproblem.batch
        totals, slope, curvature = self._subproblem.loss.evaluate(predictions, y, weights)
        moved = predictions - self._start
        dual = slope + self._gamma * moved
        point = self._base - step * self._X.rmatvec(dual)
        coef = penalty.prox(point, step)
        terms = [
            np.vdot(dual, predictions),
            -totals[0] - np.vdot(moved, self._gamma * moved) / 2,
            np.vdot(point - coef / 2, coef) / step,
            -penalty.value(coef),
        ]
        curvature = curvature._replace(d=curvature.d + self._gamma)
        noise = 16 * EPS * sum(map(abs, terms))
        return DualIterate(predictions, coef, curvature, sum(terms), noise)

    def _coef_change(self, iterate: DualIterate, residual: Array) -> Array:
        """Return the change in the prox that the Newton step predicts."""
        penalty, step = self._subproblem.penalty, self._subproblem.step
        free = penalty.free(iterate.coef)
        columns = support(free)
        ridge = penalty.hessian(iterate.coef, columns, 1 / step)
        system = NewtonSystem(
            self._X,
            columns,
            self._subproblem.features[columns],
            free[columns],
            iterate.curvature,
            ridge,
        )
        rhs = self._X.rmatvec(iterate.curvature.apply(residual), columns)
        # The prox magnifies the system's residual by the step size, so it is held to little.
        rtol = min(1e-5, max(float(np.linalg.norm(residual)) ** 0.9, 1e-12))
        change = np.zeros(free.shape)
        change[columns] = self._linear.solve(system, rhs, rtol)
        return change

    def _search(self, iterate: DualIterate, direction: Array, slope: float) -> DualIterate:
        length = 1.0
        while length > 1e-15:
            trial = self._at(iterate.predictions + length * direction)
            if trial.value <= iterate.value + _ARMIJO * length * slope + iterate.noise:
                return trial
            length /= 2
        return iterate
