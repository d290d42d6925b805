"""SNSPP that chooses its own columns, batches and step sizes."""

import math

import numpy as np

from ..design import Batch
from ..problem import Point
from ..common import EPS, Array
from ..working_set import Frame, Ranking
from .base import Solver
from ..newton import LinearSolver, PrimalNewton, Subproblem
from ..newton.linear import STATS

_MAX_REACH = 1e14
_MAX_INNER_ITER = 200


class AutoSNSPP(Solver):
    """An iteration is a snapshot, a large implicit step on a working set, and a line search.

    The step size is `reach` over the mean curvature, in standardised columns. The batch has
    `oversampling` rows per coefficient. Both follow how well the batch foretold the objective.
    """

    is_exact = True

    def __init__(self, *args) -> None:
        super().__init__(*args)
        self._reach, self._oversampling = STATS.get("reach", 100.0), STATS.get("over", 16.0)
        self._whole: tuple[Array, Batch] | None = None
        self._newton = None

    def start(self, point: Point) -> None:
        data = point.problem.data
        if self._newton is None:
            self._newton = PrimalNewton(LinearSolver(data.budget, self.clock))
        self.batch_size = self.settings.batch_size or data.n_rows
        self.step_size = self._reach / point.problem.loss.smoothness
        self.stalled, self._idle, self._least = False, 0, math.inf

    def step(self, point: Point, reduction: float) -> Point:
        problem, data = point.problem, point.problem.data
        features, left_out, n_rows = self._plan(point)
        frame = Frame.standardized(problem, features)
        loss, penalty = problem.loss.positively_curved, frame.penalty
        snapshot, gradient = frame.coef(point), frame.gradient(point)
        violation = float(np.abs(penalty.subgradient(snapshot, gradient)).max(initial=0))
        if violation == 0:
            return point

        self.batch_size = self.settings.batch_size or self._largest_batch(n_rows, frame)
        whole = self.batch_size >= data.n_rows
        n_steps = self.settings.inner_iter or min(-(-n_rows // self.batch_size), _MAX_INNER_ITER)
        # Solving further than the batch or the working set is right would be wasted.
        noise = 1e-5 if whole else STATS.get("noise", 0.4) * math.sqrt((point.n_nonzero + 10) / n_rows)
        goal = max(violation * max(noise, min(0.3 * reduction, 0.1)), STATS.get("left", 0.3) * left_out)

        coef, predicted = snapshot, 0.0
        for _ in range(n_steps):
            batch = self._draw(point, frame, whole)
            response = batch.respond(loss, snapshot)
            correction = gradient - batch.X.rmatvec(response.slope)
            if not (self.settings.variance_reduction or whole):
                correction *= 0
            curvature = float(response.curvature.diagonal.sum()) / snapshot.shape[1]
            reach = _MAX_REACH if whole else self._reach / n_steps
            self.step_size = reach / max(curvature, 1e-100 * loss.smoothness)
            subproblem = Subproblem(batch, loss, penalty, coef, correction, self.step_size)
            coef, decrease = self._newton.solve(subproblem, goal, math.inf if whole else max(point.n_nonzero, n_rows / STATS.get("cap", 10)))
            predicted += decrease
            self.epochs += len(batch.y) / data.n_rows
            if self.clock.expired:
                break
        del batch, subproblem
        if STATS.get("log"):
            print(f"   ws {len(features)} rows {self.batch_size} reach {self._reach:.0e} viol {violation:.1e} left {left_out:.1e} goal {goal:.1e} t {self.clock.elapsed*1e3:.1f}")
        trial = self._search(point, frame.expand(coef), predicted)
        progress = trial.objective < point.objective - point.noise or violation < 0.9 * self._least
        self._idle, self._least = 0 if progress else self._idle + 1, min(self._least, violation)
        self.stalled = self._idle >= 10
        return trial

    def _plan(self, point: Point) -> tuple[Array, float, int]:
        """Choose the working set and the rows to spend on it."""
        data, ranking = point.problem.data, Ranking(point)
        n_support = len(point.support)
        expected = n_support + min(ranking.n_violators, max(n_support, 100))
        n_rows = self._oversampling * (expected + 1)
        # A batch that costs a fraction of a pass over X may as well be had.
        cheap = max(data.n_stored / STATS.get("cheap", 32), 1e5)
        density = data.n_stored / data.n_rows / data.n_columns
        n_extra = max(STATS.get("ws", 2) * n_support, 100, min(cheap / max(density * min(n_rows, data.n_rows), 1), 2000))
        features, left_out = ranking.select(int(n_extra))
        per_row = (len(features) + 1) * data.n_stored / data.n_rows / data.n_columns
        n_rows = max(n_rows, min(cheap / max(per_row, 20), 200 * (expected + 1)))
        return features, left_out, data.n_rows if n_rows > data.n_rows / 3 else math.ceil(n_rows)

    def _largest_batch(self, n_rows: int, frame: Frame) -> int:
        data = frame.problem.data
        per_row = 4 * (len(frame.selection.columns) + 1) * data.n_stored / data.n_rows / data.n_columns
        return max(1, min(n_rows, int(data.budget / max(per_row, 1))))

    def _draw(self, point: Point, frame: Frame, whole: bool) -> Batch:
        features = frame.selection.columns
        if whole and self._whole is not None and np.array_equal(self._whole[0], features):
            return self._whole[1]
        self._whole = None
        loss, data = point.problem.loss.positively_curved, point.problem.data
        batch = data.sample(self.batch_size, loss, point.coef, frame.selection, self.rng)
        if whole:
            self._whole = features, batch
        return batch

    def _search(self, point: Point, proposal: Array, predicted: float) -> Point:
        """Backtrack on the full objective, and learn from how it compares with the batch's."""
        problem, noise = point.problem, point.noise
        trial = problem.evaluate(proposal)
        self.epochs += 1
        agreement = (point.objective - trial.objective + noise) / (predicted + noise)
        if STATS.get("log"):
            print(f"   agreement {agreement:.2f}")
        if agreement > 0.7:
            self._reach = min(10 * self._reach, _MAX_REACH)
        elif not agreement > 0.3:
            self._reach = min(self._reach, 1e4) / (3 if agreement > 0 else 10)
            self._oversampling *= 1.5
        for length in (0.3, 0.05, 0.005):
            if trial.objective <= point.objective + noise or self.clock.expired:
                break
            trial = problem.evaluate(point.coef + length * (proposal - point.coef))
            self.epochs += 1
        return trial if trial.objective <= point.objective + noise else point
