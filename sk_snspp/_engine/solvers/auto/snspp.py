"""The iteration of the automatic mode."""

import math

import numpy as np

from ...clock import Clock
from ...common import TINY, Array
from ...data import Batch
from ...newton import LinearSolver, PrimalNewton, Subproblem
from ...problem import Point
from ...working_set import WorkingSet
from ..base import Settings, Solver
from .planning import Plan
from .step_control import StepControl

# With a tiny batch of the user's, a fresh snapshot helps more than further steps would.
_MAX_INNER_ITER = 200
# Iterations without progress that show that rounding allows none.
_PATIENCE = 15
# Each trial of the line search takes a pass over X, so the lengths fall fast.
_LENGTHS = (1, 0.3, 0.05, 0.005)
# The share of the loss's largest curvature that keeps the step finite where all rows are flat.
_LEAST_CURVATURE = 1e-100


class AutoSNSPP(Solver):
    """An iteration is a snapshot, a large implicit step on a working set, and a line search."""

    is_exact = True

    def __init__(self, settings: Settings, rng: np.random.Generator, clock: Clock) -> None:
        super().__init__(settings, rng, clock)
        self._control = StepControl(settings.variance_reduction)
        self._newton: PrimalNewton | None = None
        # The features of the last batch that had all rows, and that batch.
        self._kept: tuple[Array, Batch] | None = None
        self._dtype: type = np.float32

    def start(self, point: Point) -> None:
        super().start(point)
        data = point.problem.data
        self._newton = self._newton or PrimalNewton(LinearSolver(data.budget, self.clock))
        self._control.restart()
        self.batch_size = self.batch_size or self.settings.batch_size or data.n_rows
        self.step_size = self._control.relative_step / point.problem.loss.smoothness

    def step(self, point: Point, reduction: float) -> Point:
        data = point.problem.data
        plan = Plan.at(point, self._kept and self._kept[0], self._control.row_factor)
        row_bytes = (np.dtype(self._dtype).itemsize + data.index_bytes) * plan.row_cost
        fitting = max(int(data.budget / row_bytes), 1)
        self.batch_size = self.settings.batch_size or min(plan.n_rows, fitting)

        working_set = WorkingSet.standardized(point.problem, plan.features, self._dtype)
        violation = float(np.abs(working_set.subgradient(point)).max(initial=0))
        self._control.judge_rate(violation, plan.is_settled)
        trial = point
        if violation > 0:
            coef, predicted = self._propose(point, plan, working_set, violation, reduction)
            trial = self._search(point, working_set.expand(coef), predicted)
        self._track(point, trial, violation, _PATIENCE)
        return trial

    def _propose(
        self, point: Point, plan: Plan, working_set: WorkingSet, violation: float, reduction: float
    ) -> tuple[Array, float]:
        """Take the inner steps; return their result and the decrease that the batches predict."""
        assert self._newton is not None
        data, loss = point.problem.data, point.problem.loss.positively_curved
        snapshot, whole = working_set.coef(point), self.batch_size >= data.n_rows
        enough = min(math.ceil(plan.n_rows / self.batch_size), _MAX_INNER_ITER)
        n_steps = self.settings.inner_iter or enough
        # Far from the optimum the snapshot's gradient adds more noise than it removes.
        corrected = whole or (self.settings.variance_reduction and point.n_nonzero > 0)
        relative_step = self._control.inner_step(whole, n_steps)

        coef, predicted = snapshot, 0.0
        penalty, features = working_set.penalty, working_set.features
        for _ in range(n_steps):
            batch = self._draw(point, working_set, whole)
            _, slope, curvature = batch.respond(loss, snapshot)
            correction = corrected * (working_set.gradient(point) - batch.X.rmatvec(slope))
            self.step_size = relative_step / max(curvature.mean, _LEAST_CURVATURE * loss.smoothness)
            coef, decrease = self._newton.solve(
                Subproblem(batch, loss, penalty, coef, correction, self.step_size, features),
                plan.accuracy(point, batch if whole else None, violation, reduction),
            )
            predicted += decrease
            self.epochs += len(batch.y) / data.n_rows
            del batch
            if self.clock.expired:
                break
        return coef, predicted

    def _draw(self, point: Point, working_set: WorkingSet, whole: bool) -> Batch:
        features = working_set.selection.columns
        if whole and self._kept is not None and np.array_equal(self._kept[0], features):
            return self._kept[1]
        self._kept = None
        data, loss = point.problem.data, point.problem.loss.positively_curved
        batch = data.sample(self.batch_size, loss, point.coef, working_set.selection, self.rng)
        if whole:
            self._kept = features, batch
        return batch

    def _search(self, point: Point, proposal: Array, predicted: float) -> Point:
        """Backtrack on the full objective, and learn from how it compares with the batches'."""
        ceiling = point.objective + point.noise
        for length in _LENGTHS:
            coef = proposal if length == 1 else point.coef + length * (proposal - point.coef)
            trial = point.problem.evaluate(coef)
            self.epochs += 1
            if length == 1:
                self._judge((ceiling - trial.objective) / max(predicted + point.noise, TINY))
            if trial.objective <= ceiling:
                return trial
            if self.clock.expired:
                break
        return point

    def _judge(self, agreement: float) -> None:
        was_poor = self._control.judge_step(agreement)
        if was_poor and self._kept is not None and self._dtype is np.float32:
            # A batch of all rows can only be wrong through its rounding.
            self._kept, self._dtype = None, np.float64
