"""What SAGA, SVRG and AdaGrad share: the compiled loop, with a given step or a chosen one."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..kernels import costs
from ..kernels.numbers import Array
from ..kernels.threads import chunks
from ..matrices.dataset import LocalDataset
from ..problem import Point
from ..working_set import Ranking
from .base import Goal, Solver
from .loop import LoopState, View
from .stochastic import Loop


class GradientMethod(Solver):
    """A proximal stochastic gradient method.

    With a given step, an iteration is an epoch of the textbook method on X itself. Otherwise it
    runs on a standardised copy of a working set, draws rows by their norms, and takes `_boost`
    times a step that is safe: more after each success, less after a setback.
    """

    patience = 200

    # An automatic iteration takes at least this long, so that Python's part of it stays small.
    _least_time = 1e6 * costs.LOOP_ENTRY
    _least_steps = 20
    # Between checks on all features, an iteration spends this share of a pass, within a cap on
    # epochs.
    _pass_share, _max_epochs = 1 / 4, 100
    # The step is tuned between iterations, so each may spend only this share of a budget of epochs.
    _budget_share = 0.005
    # The step grows slowly after a success, and ties within rounding may not shrink it for ever.
    _boost_growth, _least_tied_boost = 1.2, 1e-3
    # A working set has this many features beyond twice the violators, so that its copy lasts.
    _spare_features = 10

    def start(self, point: Point, goal: Goal) -> None:
        super().start(point, goal)
        data = point.problem.data
        assert isinstance(data, LocalDataset)
        self._partition, self._boost = data.partition, 1.0
        self._view: View | None = None
        # The arrays of the loop's state that outlive an iteration, by name.
        self._carried: dict[str, Array] = {}
        self.batch_size = self.settings.batch_size or self._default_batch_size(data.n_rows)
        if self.settings.step_size is None:
            self.step_size = self.safe_step(point.problem.loss, data.n_columns + 1)
        else:
            self.step_size = self._first_step()

    def state(self) -> dict[str, Any]:
        state = super().state() | {"carried": self._carried}
        if self.settings.step_size is None and self._view is not None:
            features = self._view.working_set.selection.columns
            state["learnt"] = self._boost, self.batch_size, features
        return state

    def resume(self, state: Mapping[str, Any], point: Point) -> None:
        super().resume(state, point)
        self._carried = {name: array.copy() for name, array in state["carried"].items()}
        if "learnt" in state:
            self._boost, batch_size, features = state["learnt"]
            self.batch_size = self.settings.batch_size or batch_size
            self._view = View.standardized(point, self._partition, np.array(features))

    def _default_batch_size(self, n_rows: int) -> int:
        return 1

    def _retreat(self, n_rows: int) -> None:
        """React to an automatic iteration that raised the objective."""
        self._boost /= 2

    @abstractmethod
    def _prepare(self, state: LoopState, point: Point, view: View) -> None:
        """Fill in the method's part of the state, and note in `_carried` what is to last."""

    def _anchor(self, state: LoopState, point: Point, view: View) -> None:
        """Set the table and the drift to the slopes and the gradient at the point."""
        loss, (X, targets, _) = point.problem.loss, view.rows
        if X is self._partition.X:
            predictions = self._partition.predictions(loss, point.coef)
        else:
            predictions = X.matvec(view.working_set.coef(point)[: X.shape[1]]) + point.coef[-1]
        state.table = np.ascontiguousarray(loss.evaluate(predictions, targets.unweighted()).slope)
        state.drift = view.working_set.gradient(point).T.copy()
        self.epochs += 1

    def step(self, point: Point, reduction: float) -> Point:
        if self.settings.step_size is None:
            return self._automatic_step(point)
        self._view = self._view or View.in_place(point, self._partition, self._implicit_mean(point))
        return self._run(point, self._view, self._view.n_rows // self.batch_size)

    def _automatic_step(self, point: Point) -> Point:
        view = self._view = self._working_view(point)
        squared_norm = view.effective_squared_norm(self.batch_size)
        self.step_size = self._boost * self.safe_step(point.problem.loss, squared_norm)
        # A small working set gets several epochs for each check on all features.
        time = max(
            self._least_time, self._pass_share * costs.LOOP_ENTRY * point.problem.data.n_stored
        )
        n_epochs = time / (view.n_rows * _row_cost(view))
        n_epochs = max(
            min(n_epochs, self._max_epochs, self._budget_share * self.goal.max_epochs), 1
        )
        n_steps = max(math.ceil(n_epochs * view.n_rows / self.batch_size), self._least_steps)
        n_left = (self.goal.max_epochs - self.epochs) * view.n_rows / self.batch_size
        trial = self._run(point, view, math.ceil(min(n_steps, n_left)))

        working_set = view.working_set_at(point)
        before, after = (
            float(np.linalg.norm(working_set.subgradient(at))) for at in (point, trial)
        )
        self._track(point, trial, before)
        # Where rounding hides the change in the objective, the subgradient still shows it.
        is_tie = abs(trial.objective - point.objective) <= point.noise
        if after < before if is_tie else trial.objective < point.objective:
            self._boost *= self._boost_growth
            return trial
        self._retreat(view.n_rows)
        if is_tie:
            self._boost = max(self._boost, self._least_tied_boost)
        return trial if is_tie else point

    def _working_view(self, point: Point) -> View:
        """Copy the working set, unless the last copy holds it and little else."""
        ranking = Ranking(point)
        held = self._view.working_set.selection.columns if self._view else None
        n_newcomers = min(2 * ranking.n_violators + self._spare_features, ranking.room)
        features, _ = ranking.working_set(n_newcomers, held, ranking.room // 2)
        if self._view and features is held:
            return self._view
        self._view = None
        return View.standardized(point, self._partition, features)

    def _run(self, point: Point, view: View, default_steps: int) -> Point:
        state = view.state(point, self.batch_size)
        self._prepare(state, point, view)
        loop = Loop(state)

        # Under a schedule, the steps that sparse X puts off must be made up one by one.
        n_outputs, n_columns = state.coef.shape
        per_step = self.batch_size * _row_cost(view)
        if callable(self.settings.step_size):
            per_step += n_columns * costs.LOOP_ENTRY
        if not loop.lazy:
            per_step += n_columns * costs.LOOP_PROX
        n_steps = self.settings.inner_iter or default_steps
        for part in chunks(slice(0, n_steps), costs.CHECK_INTERVAL / per_step / n_outputs):
            count = part.stop - part.start
            if self.settings.step_size is None:
                batches = view.draw(count, self.batch_size, self.rng)
            else:
                batches = self._uniform_batches(view.n_rows, count)
            loop.run(*view.flat, batches, self._next_steps(count))
            self.epochs += count * self.batch_size / view.n_rows
            if self.clock.expired:
                break
        result = state.coef if state.total is None else state.total / part.stop
        return point.problem.evaluate(view.working_set.expand(result.T))


def _row_cost(view: View) -> float:
    return costs.LOOP_ROW + costs.LOOP_ENTRY * view.rows.X.n_stored / view.n_rows
