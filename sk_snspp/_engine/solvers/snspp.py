"""The paper's Algorithm 1, with the step size that the user gives."""

import math
from dataclasses import replace

import numpy as np

from ..common import Array
from ..newton import DualNewton, LinearSolver, Subproblem
from ..optimality import residual
from ..problem import Point
from ..working_set import AllFeatures
from .base import Solver

_INNER_ITER = 10
_NEWTON_TOL = 1e-3


class SNSPP(Solver):
    """An iteration is one snapshot, and `inner_iter` implicit steps on uniform batches."""

    def start(self, point: Point) -> None:
        super().start(point)
        data = point.problem.data
        self.batch_size = self.settings.batch_size or math.ceil(math.sqrt(data.n_rows))
        self.step_size = self._first_step()
        self._linear = LinearSolver(data.budget, self.clock)

    def step(self, point: Point, reduction: float) -> Point:
        problem, settings, data = point.problem, self.settings, point.problem.data
        working_set = AllFeatures.of(problem)
        snapshot, gradient, penalty = (
            working_set.coef(point),
            working_set.gradient(point),
            working_set.penalty,
        )
        tolerance = settings.newton_tol
        if tolerance is None:
            tolerance = problem.loss.unit * min(_NEWTON_TOL, 0.1 * residual(point))

        coef, total, n_steps = snapshot, np.zeros(snapshot.shape), 0
        for _ in range(settings.inner_iter or _INNER_ITER):
            (step,) = self._next_steps(1)
            batch = data.take(self._uniform_batches(data.n_rows, 1)[0], working_set.selection)
            correction = np.zeros(coef.shape)
            if settings.variance_reduction:
                correction = gradient - batch.X.rmatvec(batch.respond(problem.loss, snapshot).slope)
            subproblem = Subproblem(
                batch, problem.loss, penalty, coef, correction, step, working_set.features
            )
            coef = proximal_step(subproblem, tolerance, self._linear)
            total += coef
            n_steps += 1
            if self.clock.expired:
                break
        self.epochs += settings.variance_reduction + n_steps * self.batch_size / data.n_rows
        return problem.evaluate(working_set.expand(total / n_steps if settings.average else coef))


def proximal_step(subproblem: Subproblem, tolerance: float, linear: LinearSolver) -> Array:
    """Take one implicit step; in columns that the batch leaves empty it is an explicit one."""
    batch, penalty, step = subproblem.batch, subproblem.penalty, subproblem.step
    coef = penalty.prox(subproblem.anchor - step * subproblem.correction, step)
    columns, X = batch.X.occupied()
    if X.n_stored:
        coupled = replace(
            subproblem,
            batch=batch._replace(X=X),
            penalty=penalty.take(columns),
            anchor=subproblem.anchor[columns],
            correction=subproblem.correction[columns],
            features=subproblem.features[columns],
        )
        coef[columns] = DualNewton(coupled, linear).solve(tolerance)
    return coef
