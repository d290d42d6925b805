"""What a path reports."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ..driver import Result
from ..problem import Point, Problem
from ..runtime.numbers import Array


class Segment(NamedTuple):
    """Consecutive points of a path, as arrays; or one point with the driver's `result`.

    `parameters` has the loss's parameters, a row per point.
    """

    alphas: Array
    coefs: Array
    parameters: Array
    objectives: Array
    optimalities: Array
    gaps: Array
    n_iters: Array
    result: Result | None = None

    @classmethod
    def of(cls, alpha: float, result: Result) -> Self:
        point = result.point
        values = alpha, point.objective, *result.certificate, result.n_iter
        alphas, objectives, optimalities, gaps, n_iters = np.array(values)[:, None]
        model = point.coef[None], np.array([point.problem.loss.parameters])
        return cls(alphas, *model, objectives, optimalities, gaps, n_iters, result)

    def last_point(self, problem: Problem) -> Point:
        """Return the last point, evaluated under the problem's penalty unless that was done."""
        if self.result:
            return self.result.point
        loss = problem.loss.with_parameters(self.parameters[-1])
        return replace(problem, loss=loss).evaluate(self.coefs[-1])
