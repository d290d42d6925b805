"""Starting points that lead a Student-t fit to a good one of its local minima."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..diagnostics.dispersion import FIRST_DF, Dispersion
from ..driver import solve
from ..losses import Loss, StudentT
from ..problem import Point, Problem
from ..runtime.numbers import Array
from ..solvers import Solver

# A start need only find the right basin.
ROUGH_TOL, ROUGH_ITER = 1e-2, 20
# The factor by which the scale falls from one stage of a graduated start to the next.
_STAGE = 8.0
# Enough stages to span the precision of a double.
_MAX_STAGES = 20
# A strength that falls by no more than this factor at a time lets the scale keep up with the fit.
_BRIDGE_RATIO = 0.7
# By this share of the first strength, the outliers have long been told apart.
_LONGEST_BRIDGE = 1e-5


def cold_start(problem: Problem, solver: Solver, dispersion: Dispersion | None) -> Point:
    """Return the start of a fit from scratch."""
    is_textbook, is_regression = solver.settings.step_size, isinstance(problem.loss, StudentT)
    if is_textbook and problem.intercept and not is_regression:
        # The textbook classifiers start from zero, intercept included.
        return problem.evaluate(np.zeros(problem.null.coef.shape))
    null = problem.evaluate(problem.null.coef)
    if is_textbook or not is_regression or (dispersion and dispersion.fit_scale):
        return null
    return _graduated_start(null, solver)


class Start(NamedTuple):
    """An earlier fit: its coefficients, a column per output, its intercept and its loss."""

    weights: Array
    intercept: Array
    loss: Loss


def warm_start(
    problem: Problem, start: Start, solver: Solver, dispersion: Dispersion | None
) -> Point | None:
    """Return the start from an earlier fit, unless the null model is a better one.

    It gets heavy tails again if those are now likelier: under a high df, new outliers would
    inflate the scale before the df could fall.
    """
    coef, losses = problem.to_engine(start.weights, start.intercept), [start.loss]
    if dispersion and dispersion.fit_df:
        assert isinstance(start.loss, StudentT)
        losses.append(replace(start.loss, df=max(FIRST_DF, dispersion.least_df)))
    points = (replace(problem, loss=loss).evaluate(coef) for loss in losses)
    point = min(points, key=lambda point: point.merit)
    is_better = point.merit <= problem.evaluate(problem.null.coef).merit + point.noise
    return point if is_better or solver.settings.step_size else None


def _graduated_start(null: Point, solver: Solver) -> Point:
    """Approach a fixed Student-t scale from the targets' spread, if that is far larger.

    Where most residuals dwarf the scale, the loss has a poor local minimum at every turn.
    """
    problem, loss, coef = null.problem, null.problem.loss, null.coef
    assert isinstance(loss, StudentT)
    n_stages = min(int(math.log(loss.spread / loss.scale, _STAGE)), _MAX_STAGES)
    if n_stages < 1:
        return null
    for scale in np.geomspace(loss.spread, loss.scale, n_stages + 1, endpoint=False).tolist():
        stage = replace(problem, loss=replace(loss, scale=scale))
        if not solver.clock.expired:
            coef = solve(
                stage.evaluate(coef), solver, tol=ROUGH_TOL, max_iter=ROUGH_ITER
            ).point.coef
    return min(null, problem.evaluate(coef), key=lambda point: point.objective)


def bridge(start: float, end: float) -> Array:
    """Return the strengths to pass through between two that are far apart."""
    end = max(end, _LONGEST_BRIDGE * start)
    if not end < _BRIDGE_RATIO * start:
        return np.zeros(0)
    return np.geomspace(start, end, math.ceil(math.log(end / start, _BRIDGE_RATIO)) + 1)[1:-1]
