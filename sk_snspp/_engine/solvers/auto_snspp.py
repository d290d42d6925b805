"""SNSPP that chooses its own columns, batches and step sizes."""

import math
from typing import NamedTuple

import numpy as np

from ..clock import Clock
from ..common import Array
from ..data import Batch
from ..newton import Accuracy, LinearSolver, PrimalNewton, Subproblem
from ..problem import Point
from ..working_set import Ranking, WorkingSet
from .base import Settings, Solver

# Rows per coefficient in a batch. Its Hessian then errs by about the root of the inverse.
_ROWS_PER_COEF = 16
# A batch with this share of the entries of X is cheap beside the pass that follows it.
_CHEAP_SHARE = 1 / 32
_FIRST_REACH, _MAX_REACH = 1e2, 1e6
# A batch of all rows has no noise to guard against, and may reach this much further.
_WHOLE_REACH = 1e8
_MAX_INNER_ITER = 200
# Iterations without progress that show that rounding allows none.
_PATIENCE = 15


class _Plan(NamedTuple):
    """An iteration's working set, the worst violation outside it, and the rows to spend.

    The support is settled if few features ask to join it.
    """

    features: Array
    left_out: float
    is_settled: bool
    n_rows: int


class AutoSNSPP(Solver):
    """An iteration is a snapshot, a large implicit step on a working set, and a line search.

    The step size is `_reach` over the mean curvature, in standardised columns. Reach and batch
    size follow how well the last batch foretold the full objective, like a trust region, and how
    fast the iterations converge.
    """

    is_exact = True

    def __init__(self, settings: Settings, rng: np.random.Generator, clock: Clock) -> None:
        super().__init__(settings, rng, clock)
        self._newton: PrimalNewton | None = None
        # The features of the last batch that had all rows, and that batch.
        self._held: tuple[Array, Batch] | None = None
        self._reach, self._growth = _FIRST_REACH, 1.0
        self._dtype: type = np.float32

    def start(self, point: Point) -> None:
        super().start(point)
        data = point.problem.data
        self._newton = self._newton or PrimalNewton(LinearSolver(data.budget, self.clock))
        self._reach, self._growth = max(self._reach, _FIRST_REACH), min(self._growth, 4)
        self.batch_size = self.batch_size or self.settings.batch_size or data.n_rows
        self._last_violation = math.inf
        self.step_size = self._reach / point.problem.loss.smoothness

    def step(self, point: Point, reduction: float) -> Point:
        plan = self._plan(point)
        working_set = WorkingSet.standardized(point.problem, plan.features, self._dtype)
        violation = float(np.abs(working_set.subgradient(point)).max(initial=0))
        self._resize(violation, plan.is_settled)
        trial = point
        if violation > 0:
            coef, predicted = self._propose(point, plan, working_set, violation, reduction)
            trial = self._search(point, working_set.expand(coef), predicted)
        self._track(point, trial, violation, _PATIENCE)
        return trial

    def _plan(self, point: Point) -> _Plan:
        data, ranking, n_support = point.problem.data, Ranking(point), len(point.support)
        expected = 1 + n_support + min(ranking.n_violators, max(n_support, 100))
        n_rows = min(_ROWS_PER_COEF * expected, data.n_rows)

        # Cheap entries go to more columns first, since a missing one costs a whole iteration.
        cheap = max(_CHEAP_SHARE * data.n_stored, 1e5)
        affordable = min(cheap / max(data.density * n_rows, 1), 2000)
        features, left_out = ranking.select(int(max(2 * n_support, 100, affordable)))
        if self._held is not None:
            held = self._held[0]
            if len(held) < 3 * len(features) and ranking.is_served_by(held, data.n_columns):
                features, left_out = held, 0.0
        per_row = max(data.density * (len(features) + 1), 20)
        n_rows = math.ceil(self._growth * max(n_rows, min(cheap / per_row, 200 * expected)))
        if n_rows > data.n_rows / 2:
            n_rows = data.n_rows

        entry_bytes = np.dtype(self._dtype).itemsize + data.index_bytes
        fitting = max(int(data.budget / (entry_bytes * per_row)), 1)
        self.batch_size = self.settings.batch_size or min(n_rows, fitting)
        is_settled = ranking.n_violators <= n_support / 20
        return _Plan(features, left_out, is_settled, n_rows)

    def _propose(
        self, point: Point, plan: _Plan, working_set: WorkingSet, violation: float, reduction: float
    ) -> tuple[Array, float]:
        """Take the inner steps; return their result and the decrease that the batches foretell."""
        assert self._newton is not None
        data, loss = point.problem.data, point.problem.loss.positively_curved
        snapshot, whole = working_set.coef(point), self.batch_size >= data.n_rows
        enough = min(math.ceil(plan.n_rows / self.batch_size), _MAX_INNER_ITER)
        n_steps = self.settings.inner_iter or enough
        # Far from the optimum the snapshot's gradient adds more noise than it removes.
        corrected = whole or (self.settings.variance_reduction and point.n_nonzero > 0)
        reach = self._reach * (_WHOLE_REACH if whole else 1 / n_steps)

        coef, predicted = snapshot, 0.0
        for _ in range(n_steps):
            batch = self._draw(point, working_set, whole)
            _, slope, curvature = batch.respond(loss, snapshot)
            correction = corrected * (working_set.gradient(point) - batch.X.rmatvec(slope))
            self.step_size = reach / max(curvature.mean, 1e-100 * loss.smoothness)
            coef, decrease = self._newton.solve(
                Subproblem(
                    batch,
                    loss,
                    working_set.penalty,
                    coef,
                    correction,
                    self.step_size,
                    working_set.features,
                ),
                _accuracy(point, plan, batch if whole else None, violation, reduction),
            )
            predicted += decrease
            self.epochs += len(batch.y) / data.n_rows
            del batch
            if self.clock.expired:
                break
        return coef, predicted

    def _draw(self, point: Point, working_set: WorkingSet, whole: bool) -> Batch:
        features = working_set.selection.columns
        if whole and self._held is not None and np.array_equal(self._held[0], features):
            return self._held[1]
        self._held = None
        data, loss = point.problem.data, point.problem.loss.positively_curved
        batch = data.sample(self.batch_size, loss, point.coef, working_set.selection, self.rng)
        if whole:
            self._held = features, batch
        return batch

    def _search(self, point: Point, proposal: Array, predicted: float) -> Point:
        """Backtrack on the full objective, and learn from how it compares with the batches'."""
        ceiling = point.objective + point.noise
        for length in 1, 0.3, 0.05, 0.005:
            coef = proposal if length == 1 else point.coef + length * (proposal - point.coef)
            trial = point.problem.evaluate(coef)
            self.epochs += 1
            if length == 1:
                self._adapt((ceiling - trial.objective) / max(predicted + point.noise, 1e-300))
            if trial.objective <= ceiling:
                return trial
            if self.clock.expired:
                break
        return point

    def _adapt(self, agreement: float) -> None:
        if agreement > 0.7:
            self._reach = min(10 * self._reach, _MAX_REACH)
        elif not agreement > 0.3:
            if self._held is not None and self._dtype is np.float32:
                # A batch of all rows can only be wrong through its rounding.
                self._held, self._dtype = None, np.float64
            self._reach = max(min(self._reach, 1e4) / (3 if agreement > 0 else 10), 1e-12)
            self._growth = min(self._growth * (1.5 if self.settings.variance_reduction else 3), 1e9)

    def _resize(self, violation: float, is_settled: bool) -> None:
        """Enlarge batches while the violation shrinks slowly: they miss rows that matter."""
        if violation < 0.2 * self._last_violation:
            self._growth = max(0.8 * self._growth, 1.0)
        elif violation > 0.5 * self._last_violation and is_settled:
            self._growth = min(1.5 * self._growth, 1e9)
        self._last_violation = violation


def _accuracy(
    point: Point, plan: _Plan, whole: Batch | None, violation: float, reduction: float
) -> Accuracy:
    """Solve no further than the tolerance needs, or than batch and working set are right."""
    if whole is None:
        useful = 0.4 * math.sqrt((point.n_nonzero + 10) / plan.n_rows)
    elif point.n_nonzero == 0:
        useful = 0.01
    else:
        # While features still enter, it pays to look again soon, unless looking is the main cost.
        data = point.problem.data
        is_final = plan.is_settled or len(plan.features) == data.n_columns
        useful = 1e-5 if is_final or data.work > 10 * whole.X.work() else 0.03
    goal = max(violation * min(max(useful, 0.3 * reduction), 0.1), 0.3 * plan.left_out)
    if whole is not None:
        return Accuracy(goal)
    # A batch cannot tell more coefficients apart than a fraction of its rows.
    capacity = max(1.5 * point.n_nonzero, point.coef.shape[1] * plan.n_rows / 10)
    return Accuracy(goal, least_gain=0.1, capacity=capacity)
