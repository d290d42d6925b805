"""Where fits begin."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .kernels.numbers import Array
from .objective.loss import Loss
from .problem import Point, Problem, Stopping
from .solvers.base import Solver

# A start need only find the right basin.
ROUGH = Stopping(tol=1e-2, max_iter=20)


class Start(NamedTuple):
    """An earlier fit: its coefficients, a column per output, its intercept, and losses to try."""

    weights: Array
    intercept: Array
    losses: list[Loss]


class Starts:
    """The starts of a convex model. One with several minima may lead the way to a good one."""

    def cold(self, problem: Problem, solver: Solver) -> Point:
        """Return the start of a fit from scratch."""
        return problem.evaluate(problem.null.coef)

    def warm(self, problem: Problem, start: Start, solver: Solver) -> Point | None:
        """Return the start from an earlier fit, unless the null model is a better one."""
        coef = problem.to_engine(start.weights, start.intercept)
        points = (replace(problem, loss=loss).evaluate(coef) for loss in start.losses)
        point = min(points, key=lambda point: point.merit)
        is_better = point.merit <= problem.evaluate(problem.null.coef).merit + point.noise
        return point if is_better or solver.settings.step_size else None

    def needs_bridges(self, problem: Problem, solver: Solver) -> bool:
        """Whether a long jump in strength could end in a poor minimum."""
        return False

    def bridge(self, start: float, end: float) -> Array:
        """Return the strengths to pass through between two, if there must be any."""
        return np.zeros(0)
