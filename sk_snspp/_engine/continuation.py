"""Good starting points, found by solving easier problems first."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from .common import Array
from .data import LocalDataset, Partition
from .dispersion import Dispersion
from .driver import solve
from .losses import StudentT
from .matrices import Columns
from .penalties import Penalty
from .problem import Point, Problem
from .solvers import Solver
from .working_set import Ranking, WorkingSet

# The factor by which the scale falls from one stage of a graduated start to the next.
_STAGE = 8.0
# Enough stages to span the precision of a double.
_MAX_STAGES = 20
# A start need only find the right basin.
ROUGH_TOL, ROUGH_ITER = 1e-2, 20
# A strength that falls by no more than this factor at a time lets the scale keep up with the fit.
_BRIDGE_RATIO = 0.7
# By this share of the first strength, the outliers have long been told apart.
_LONGEST_BRIDGE = 1e-5
# Extrapolating further than this many times the last move is guesswork.
_MAX_STRIDE = 2
# A copy holds this many spare features, and half the support's number, to last for several points.
_SPARE_FEATURES = 20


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


class Predictor:
    """Finds the start for each point of a path from the points before.

    It extrapolates the last two. Where passes over X are the main cost, it goes on to solve the
    problem on a copy of the likely features, which lasts for several points.
    """

    def __init__(self, solver: Solver, tol: float, max_iter: int) -> None:
        self._solver = solver
        self._solve = partial(solve, tol=tol / 2, max_iter=min(max_iter, ROUGH_ITER))
        self._solved: list[tuple[float, Point]] = []
        self._narrow: tuple[WorkingSet, Problem, Solver] | None = None

    def record(self, alpha: float, point: Point) -> None:
        self._solved = [*self._solved[-1:], (alpha, point)]

    def start(self, alpha: float, penalty: Penalty, first: Point) -> Point:
        """Return a point under the penalty of strength `alpha`; the path begins at `first`."""
        last = (self._solved[-1][1] if self._solved else first).under(penalty)
        if len(self._solved) < 2 or not self._solver.is_exact or self._solver.clock.expired:
            return last
        # Coefficients are close to linear in the strength between changes of the support.
        (before, older), (now, _) = self._solved
        stride = min((alpha - now) / (now - before), _MAX_STRIDE) if now != before else 0
        coef = last.coef + stride * (last.coef - older.coef)
        coef[:-1] = np.where(coef[:-1] * last.coef[:-1] > 0, coef[:-1], 0)

        if narrow := self._narrowed(last):
            working_set, problem, solver = narrow
            # The narrow problem's rows are the working set's features, then the intercept.
            factor = np.append(working_set.selection.factor, 1)[:, None]
            rows = np.append(working_set.selection.columns, -1)
            start = problem.evaluate(coef[rows] / factor)
            coef[rows] = self._solve(start, solver).point.coef * factor
        guess = last.problem.evaluate(coef)
        return guess if guess.objective < last.objective else last

    def _narrowed(self, last: Point) -> tuple[WorkingSet, Problem, Solver] | None:
        data, loss, solver = last.problem.data, last.problem.loss, self._solver
        # A solver that takes all rows holds such a copy already.
        if not isinstance(data, LocalDataset) or solver.batch_size >= data.n_rows:
            self._narrow = None
            return None
        ranking = Ranking(last)
        if self._narrow is None or not ranking.is_served_by(
            self._narrow[0].selection.columns, data.n_columns
        ):
            self._narrow = None
            features, _ = ranking.select(
                ranking.n_violators + len(last.support) // 2 + _SPARE_FEATURES
            )
            size = len(features) * data.n_rows * data.density * (4 + data.index_bytes)
            if not 0 < size <= data.budget:
                return None
            working_set = WorkingSet.standardized(last.problem, features)
            selection = working_set.selection._replace(intercept=False)
            copy = LocalDataset(Partition(*data.partition.take_all(selection)), data.budget)
            copy.measure()
            mean = data.columns.mean[features] * selection.factor
            copy.describe(Columns(None, mean, np.ones(len(features)), features[:0]))
            problem = Problem.of(copy, loss, last.problem.unit_penalty, last.problem.intercept)
            self._narrow = (
                working_set,
                problem,
                type(solver)(solver.settings, solver.rng, solver.clock),
            )
        working_set, problem, solver = self._narrow
        columns, _, factor, *_ = working_set.selection
        penalty = last.problem.unit_penalty.take(columns).rescaled(factor)
        return working_set, replace(problem, loss=loss, unit_penalty=penalty), solver
