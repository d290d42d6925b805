"""SNSPP with its own batches and step sizes.

From a snapshot v, each inner step solves

    min_w  f_S(w) + <grad f(v) - grad f_S(v), w> + R(w) + |w - w_k|^2 / (2 a)

on a working set, with f the mean loss, f_S its estimate from a batch S, R the penalty and a the
step size. That is the subproblem of Algorithm 1. Unlike there, S is drawn by importance, a is
large, and a line search on f + R guards the result.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from ..kernels import costs
from ..kernels.clock import Clock
from ..kernels.common import Watch
from ..kernels.numbers import TINY, Array
from ..matrices.dataset import LocalDataset
from ..matrices.design import Design
from ..matrices.in_place_design import InPlaceDesign
from ..newton import design_of
from ..newton.methods import PrimalNewton, Tuning
from ..problem import Point
from ..working_set import WorkingSet
from .base import Goal, Seed, Settings, Solver
from .planning import Plan


class _Copy(NamedTuple):
    """A batch's features, its size and the time of a product, and Newton's state on it."""

    features: Array
    n_rows: int
    read_cost: float
    newton: PrimalNewton


class AutoSNSPP(Solver):
    """An iteration is a snapshot, a large implicit step on a working set, and a line search."""

    patience = 15
    is_exact = True
    newton_iterations: int = 0

    # With a tiny batch of the user's, a fresh snapshot helps more than further steps would.
    _max_inner_iter = 200
    # Each trial of the line search takes a pass over X, so the lengths fall fast.
    _lengths = (1, 0.3, 0.05, 0.005)
    # The share of the loss's typical curvature that keeps the step finite where all rows are flat.
    _least_curvature = 1e-100

    def __init__(self, settings: Settings, seed: Seed, clock: Clock) -> None:
        super().__init__(settings, seed, clock)
        self._control = StepControl(settings.variance_reduction)
        self._tuning: Tuning | None = None
        # The last batch, if it had all rows.
        self._kept: _Copy | None = None
        self._dtype: type = np.float32

    @property
    def description(self) -> str:
        return "SNSPP on sampled rows and a working set"

    def start(self, point: Point, goal: Goal) -> None:
        super().start(point, goal)
        data = point.problem.data
        self._tuning = self._tuning or Tuning(data.budget)
        self._control.restart()
        self.batch_size = self.batch_size or self.settings.batch_size or data.n_rows
        self.step_size = self._control.relative_step / point.problem.loss.typical_curvature

    def state(self) -> dict[str, Any]:
        learnt = {"control": dict(vars(self._control)), "dtype": np.dtype(self._dtype).name}
        return super().state() | learnt

    def resume(self, state: Mapping[str, Any], point: Point) -> None:
        super().resume(state, point)
        vars(self._control).update(state["control"])
        self._dtype = np.dtype(state["dtype"]).type

    def step(self, point: Point, reduction: float) -> Point:
        data, kept = point.problem.data, self._kept.features if self._kept else None
        plan = Plan.at(point, kept, self._control.row_factor, not self.settings.batch_size)
        row_bytes = data.entry_bytes(self._dtype) * plan.row_entries
        fitting = data.n_rows if plan.is_in_place else max(int(data.budget / row_bytes), 1)
        # With fewer rows than columns a batch is blind to most directions, and the steps crawl.
        needed = min(plan.n_rows, len(plan.features))
        if fitting < needed:
            fitting = max(min(int(data.reserve / row_bytes), plan.n_rows), 1)
        self.is_cramped = fitting < needed and not self.settings.batch_size
        self.batch_size = self.settings.batch_size or min(plan.n_rows, fitting)

        working_set = WorkingSet.standardized(point.problem, plan.features, self._dtype)
        violation = float(np.abs(working_set.subgradient(point)).max(initial=0))
        self._control.judge_rate(violation, plan.is_settled)
        trial = point
        if violation > 0:
            coef, predicted = self._propose(point, plan, working_set, violation, reduction)
            trial = self._search(point, working_set.expand(coef), predicted)
        self._track(point, trial, violation)
        return trial

    def _propose(
        self, point: Point, plan: Plan, working_set: WorkingSet, violation: float, reduction: float
    ) -> tuple[Array, float]:
        """Take the inner steps; return their result and the decrease that the batches predict."""
        data, loss = point.problem.data, point.problem.loss.positively_curved
        snapshot, whole = working_set.coef(point), self.batch_size >= data.n_rows
        enough = min(math.ceil(plan.n_rows / self.batch_size), self._max_inner_iter)
        n_steps = self.settings.inner_iter or enough
        # Far from the optimum the snapshot's gradient adds more noise than it removes.
        # A remainder's gradient, though, reaches the step only through that correction.
        metric = working_set.metric()
        corrected = whole or metric or (self.settings.variance_reduction and point.n_nonzero > 0)
        if corrected and not whole:
            self._control.guard_correction(plan.n_rows / max(len(plan.features), 1))
        relative_step = self._control.inner_step(whole, n_steps)

        # A copy's rounding is all that a correction would mend, and a first step is rougher.
        is_exact = not metric and (plan.is_in_place or (whole and point.n_nonzero == 0))

        coef, predicted = snapshot, 0.0
        gradient = working_set.gradient(point) if corrected else None
        for _ in range(n_steps):
            copy = self._draw(point, plan, working_set, whole)
            newton = copy.newton
            newton.use_metric(metric)
            newton.start(loss, working_set.penalty, snapshot, None, gradient, is_exact)
            curvature = max(newton.mean_curvature, self._least_curvature * loss.typical_curvature)
            if coef is not snapshot:
                newton.start(loss, working_set.penalty, coef, newton.current_correction)
            self.step_size = relative_step / curvature
            read_cost = copy.read_cost if whole else None
            accuracy = plan.accuracy(point, read_cost, violation, reduction, self.goal.tol)
            predicted += newton.solve(self.step_size, accuracy)
            coef = newton.coefficients
            self.newton_iterations += newton.n_iterations
            self.epochs += copy.n_rows / data.n_rows
            del copy, newton
            if self.clock.expired:
                break
        return coef, predicted

    def _draw(self, point: Point, plan: Plan, working_set: WorkingSet, whole: bool) -> _Copy:
        features = working_set.selection.columns
        if whole and self._kept is not None and np.array_equal(self._kept.features, features):
            return self._kept
        self._kept = None
        data, loss = point.problem.data, point.problem.loss.positively_curved
        assert self._tuning is not None
        design: Design
        if plan.is_in_place:
            self._tuning.room = max(self._tuning.room, plan.room)
            partition = cast(LocalDataset, data).partition
            X, selection = partition.in_place(working_set.selection)
            design, targets = InPlaceDesign(X, selection, Watch(self.clock)), partition.targets
            cost = X.read_cost() + costs.LINE * X.shape[0]
        else:
            batch = data.sample(self.batch_size, loss, point.coef, working_set.selection, self.rng)
            design = design_of(batch.X, loss.n_outputs, self.clock, batch.intercept)
            targets, cost = batch.targets, batch.X.read_cost()
        newton = PrimalNewton(design, targets, self._tuning)
        copy = _Copy(features, len(targets.y), cost, newton)
        self._kept = copy if whole else None
        return copy

    def _search(self, point: Point, proposal: Array, predicted: float) -> Point:
        """Backtrack on the full objective, and learn from how it compares with the batches'."""
        ceiling = point.objective + point.noise
        for length in self._lengths:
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


class StepControl:
    """Adapts the step size like a trust region, and the batch to the rate of convergence.

    The step size follows the decrease of the objective on all rows over the decrease that the
    batch predicted (Nocedal and Wright, 2006, chapter 4).

    Attributes
    ----------
    relative_step
        The step size times the mean curvature, in standardised columns.
    row_factor
        The factor on the rows that a plan would otherwise take.
    """

    # Step sizes times the mean curvature. The first damps only directions that a batch barely sees.
    _first_step, _least_step, _max_step = 1e2, 1e-12, 1e6
    # The curvature of k columns in b rows errs by about k / b of its mean, which the proximal term
    # must cover. So the first corrected step is at most this times b / k; a smaller one slows easy
    # fits.
    _trust = 3
    # Larger steps do not differ from this one, so a retreat starts from here.
    _telling_step = 1e4
    # A batch of all rows has no noise to guard against, and may step this much further.
    _whole_factor = 1e8
    # A trust region's thresholds on the actual decrease over the predicted one.
    _good, _poor = 0.7, 0.3
    # The step changes by a decade after a good step or a rise, and by half of one after a poor
    # step.
    _decade, _half_decade = 10, 3
    # Factors on the rows. Without variance reduction more rows are the only cure for noise.
    _more_rows, _many_more_rows, _fewer_rows = 1.5, 3, 0.8
    # A rise about as large as the predicted decrease shows a batch that misses what matters, such
    # as rare features. A slight one is only noise.
    _severe, _far_more_rows = -0.5, 4
    # The row factor stays finite, and a new strength inherits only this much of it.
    _max_row_factor, _inherited_row_factor = 1e9, 4
    # A violation that shrinks by these factors per iteration does so fast, or slowly.
    _fast, _slow = 0.2, 0.5

    def __init__(self, variance_reduction: bool) -> None:
        self.relative_step, self.row_factor = self._first_step, 1.0
        self._setback = self._more_rows if variance_reduction else self._many_more_rows
        self._last_violation, self._has_corrected = math.inf, False

    def restart(self) -> None:
        """Begin at another strength, forgetting most of the caution that the last one needed."""
        self.relative_step = max(self.relative_step, self._first_step)
        self.row_factor = min(self.row_factor, self._inherited_row_factor)
        self._last_violation = math.inf

    def guard_correction(self, rows_per_feature: float) -> None:
        """Shorten the first step that has variance reduction.

        Its linear term is unbounded along what the batch misses, unlike any earlier step's loss.
        """
        if not self._has_corrected:
            self.relative_step = min(self.relative_step, self._trust * rows_per_feature)
            self._has_corrected = True

    def inner_step(self, whole: bool, n_steps: int) -> float:
        """Return the relative size of each of `n_steps` steps, on all rows or on samples."""
        return self.relative_step * (self._whole_factor if whole else 1 / n_steps)

    def judge_step(self, agreement: float) -> bool:
        """Learn from the actual decrease over the predicted one; return whether that was poor."""
        if agreement > self._good:
            self.relative_step = min(self._decade * self.relative_step, self._max_step)
        if agreement > self._poor:
            return False
        retreat = self._half_decade if agreement > 0 else self._decade
        self.relative_step = max(
            min(self.relative_step, self._telling_step) / retreat, self._least_step
        )
        self._scale_rows(self._setback if agreement > self._severe else self._far_more_rows)
        return True

    def judge_rate(self, violation: float, is_settled: bool) -> None:
        """Enlarge batches while the violation shrinks slowly: they miss rows that matter."""
        if violation < self._fast * self._last_violation:
            self._scale_rows(self._fewer_rows)
        elif violation > self._slow * self._last_violation and is_settled:
            self._scale_rows(self._more_rows)
        self._last_violation = violation

    def _scale_rows(self, factor: float) -> None:
        self.row_factor = min(max(factor * self.row_factor, 1.0), self._max_row_factor)
