"""The automatic mode on data so small that a batch is always all of it."""

from dataclasses import replace

import numpy as np

from ...problem import Point
from ...whole.all_rows import AllRows
from ..base import Goal, Solver

# An iteration gains at most this factor, so that callbacks and `max_iter` have their say.
_MOST_GAIN = 1e-8
# Iterations without progress that show that rounding allows none.
_PATIENCE = 3


class WholeSNSPP(Solver):
    """An iteration is one compiled call, which goes on until the certificate is met."""

    is_exact = True
    newton_iterations: int = 0
    _copy: AllRows | None = None

    @property
    def description(self) -> str:
        return "SNSPP on a copy of all rows"

    def start(self, point: Point, goal: Goal) -> None:
        super().start(point, goal)
        self.batch_size, self.step_size = point.problem.data.n_rows, np.inf

    def step(self, point: Point, reduction: float) -> Point:
        problem, (tol, nuisance, _) = point.problem, self.goal
        self._copy = self._copy or AllRows(problem, self.clock)
        homotopy = self._copy.homotopy(problem.loss, problem.unit_penalty, point.coef, nuisance)
        optimality = homotopy.improve(tol, reduction, _MOST_GAIN)
        loss = problem.loss.with_parameters(homotopy.parameters)
        trial = self._copy.point(problem if loss is problem.loss else replace(problem, loss=loss))
        self.step_size = self._copy.newton.damped_step
        self.epochs += 1
        self.newton_iterations += self._copy.newton.n_iterations
        self._track(point, trial, optimality, _PATIENCE)
        return trial
