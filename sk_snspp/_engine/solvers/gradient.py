"""What SAGA, SVRG and AdaGrad share: the compiled loop, with a given step or a chosen one."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..common import Array
from ..design import Batch, LocalDataset
from ..kernels.pointwise import RowLoss
from ..kernels.stochastic import Loop
from ..penalties import ElasticNet
from ..problem import Point
from ..threads import chunks
from ..working_set import Frame, PosedFrame, Ranking
from .base import Solver

# Entries handled per call of the compiled loop: a fraction of a second, between interrupts.
_CHUNK = 1e7
# Entries that an automatic iteration handles at least, so that Python's share stays small.
_LEAST_WORK = 1e6
_PATIENCE = 200


@dataclass(eq=False)
class LoopState:
    """The arguments of the compiled loop, which updates `coef` and the arrays after it in place.

    Attributes
    ----------
    batch_weights
        A row's weight over its chance of being drawn.
    refresh
        Whether a step writes its slopes to the table and updates the drift to match.
    table
        The unweighted slope that each row is compared with.
    drift
        The gradient that belongs to the table.
    squares, total
        The sums of the squared gradients and of the iterates, where they are wanted.
    floor
        What is added to the roots of `squares` before they divide the step.
    """

    loss: RowLoss
    y: Array
    weights: Array
    batch_weights: Array
    l1: Array
    l2: Array
    positive: bool
    intercept: bool
    refresh: bool
    coef: Array
    table: Array
    drift: Array
    squares: Array | None = None
    total: Array | None = None
    floor: float = 0.0


@dataclass(frozen=True, eq=False)
class _View:
    """The rows and columns that the loop runs on."""

    frame: Frame
    rows: Batch
    flat: tuple[Array, Array, Array]
    # Squared row norms and chances of being drawn; without them, draws are uniform.
    norms: Array | None = None
    chance: Array | None = None


class GradientMethod(Solver):
    """A proximal stochastic gradient method.

    With a given step, an iteration is an epoch of the textbook method on X itself. Otherwise it
    runs on a standardised copy of a working set, draws rows by their norms, and takes `_boost`
    times a step that is safe: more after each success, less after a setback.
    """

    def start(self, point: Point) -> None:
        super().start(point)
        data = point.problem.data
        assert isinstance(data, LocalDataset)
        self._shard, self._boost = data.shard, 1.0
        self._view: _View | None = None
        self._state: LoopState | None = None
        self.batch_size = self.settings.batch_size or self._default_batch_size(data.n_rows)
        if self.settings.step_size is None:
            self.step_size = self._safe_step(point, data.n_columns + 1)
        else:
            self.step_size = self._first_step()

    def _default_batch_size(self, n_rows: int) -> int:
        return 1

    def _safe_step(self, point: Point, squared_norm: float) -> float:
        """Return a step that converges where rows have the given effective squared norm."""
        return 1 / (3 * point.problem.loss.smoothness * squared_norm)

    def _retreat(self, n_rows: int) -> None:
        """React to an automatic iteration that raised the objective."""
        self._boost /= 2

    @abstractmethod
    def _prepare(self, state: LoopState, point: Point, frame: Frame, rows: Batch) -> None:
        """Fill in the method's part of the state; `self._state` is the last one, if any."""

    def _anchor(self, state: LoopState, point: Point, frame: Frame, rows: Batch) -> None:
        """Set the table and the drift to the slopes and the gradient at the point."""
        loss, ones = point.problem.loss, np.ones(len(rows.y))
        if rows.X is self._shard.X:
            predictions = self._shard.predictions(loss, point.coef)
        else:
            predictions = rows.X.matvec(frame.coef(point)[: rows.X.shape[1]])
            predictions += point.coef[-1]
        state.table = loss.evaluate(predictions, rows.y, ones).slope
        state.drift = frame.gradient(point).T.copy()
        self.epochs += 1

    def step(self, point: Point, reduction: float) -> Point:
        if self.settings.step_size is not None:
            if self._view is None:
                rows = Batch(self._shard.X, self._shard.y, self._shard.weights)
                self._view = _View(PosedFrame.of(point.problem), rows, rows.X.flat_rows())
            n_steps = self.settings.inner_iter or len(self._shard.y) // self.batch_size
            return self._run(point, self._view, n_steps)

        view = self._view = self._working_view(point)
        assert view.norms is not None
        assert view.chance is not None
        # A batch averages the worst row's smoothness towards the mean, which bounds the whole's.
        worst = float((view.norms * view.rows.weights / view.chance).max())
        mean = float(view.norms @ view.rows.weights)
        squared_norm = mean + (worst - mean) / self.batch_size
        self.step_size = self._boost * self._safe_step(point, squared_norm)
        work = max(_LEAST_WORK, point.problem.data.n_stored / 4)
        n_epochs = min(max(work / max(view.rows.X.n_stored, 10 * len(view.norms)), 1), 100)
        n_steps = self.settings.inner_iter or math.ceil(
            n_epochs * len(view.norms) / self.batch_size
        )

        trial, frame = self._run(point, view, n_steps), replace(view.frame, problem=point.problem)
        before, after = (float(np.linalg.norm(frame.subgradient(at))) for at in (point, trial))
        self._track(point, trial, before, _PATIENCE)
        # Where rounding hides the change in the objective, the subgradient still shows it.
        is_tie = abs(trial.objective - point.objective) <= point.noise
        if after < before if is_tie else trial.objective < point.objective:
            self._boost *= 1.2
            return trial
        self._retreat(len(view.norms))
        if is_tie:
            self._boost = max(self._boost, 1e-3)
        return trial if is_tie else point

    def _working_view(self, point: Point) -> _View:
        """Copy the working set, unless the last copy holds it and little else."""
        ranking, view = Ranking(point), self._view
        n_extra = max(len(point.support), 50)
        features, _ = ranking.select(min(2 * ranking.n_violators + 10, n_extra))
        if view is not None:
            held = view.frame.selection.columns
            if len(held) <= 2 * len(features) and ranking.is_served_by(held, n_extra // 2):
                return view
        self._view = view = None
        frame = Frame.standardized(point.problem, features if len(features) else np.zeros(1, int))
        selection = frame.selection._replace(intercept=False)
        rows = self._shard.take_all(selection)
        norms = rows.X.moments(np.ones(rows.X.shape[1]), 1)[:, 1] + 1
        # The uniform half keeps light rows from going stale in the table.
        chance = (rows.weights * norms / (rows.weights @ norms) + 1 / len(norms)) / 2
        return _View(frame, rows, rows.X.flat_rows(), norms, chance)

    def _run(self, point: Point, view: _View, n_steps: int) -> Point:
        problem, rows = point.problem, view.rows
        frame = replace(view.frame, problem=problem)
        penalty, coef = frame.penalty, frame.coef(point).T.copy()
        assert isinstance(penalty, ElasticNet), "the compiled loop knows this prox only"
        draw, chance = self._sampler(view)
        state = LoopState(
            loss=problem.loss.kernel,
            y=rows.y,
            weights=rows.weights,
            batch_weights=rows.weights / chance,
            l1=np.ascontiguousarray(np.broadcast_to(penalty.l1[:, 0], coef.shape[1])),
            l2=np.ascontiguousarray(np.broadcast_to(penalty.l2[:, 0], coef.shape[1])),
            positive=bool(penalty.positive[0, 0]),
            intercept=problem.intercept,
            refresh=False,
            coef=coef,
            table=np.zeros((len(rows.y), len(coef))),
            drift=np.zeros(coef.shape),
        )
        self._prepare(state, point, frame, rows)
        self._state, loop = state, Loop(state)

        # Under a schedule, the steps that sparse X puts off must be made up one by one.
        per_step = self.batch_size * (rows.X.n_stored / len(rows.y) + 20)
        per_step += coef.shape[1] * callable(self.settings.step_size)
        for part in chunks(slice(0, n_steps), _CHUNK / per_step / len(coef)):
            count = part.stop - part.start
            loop.run(*view.flat, draw(count), self._next_steps(count))
            self.epochs += count * self.batch_size / len(rows.y)
            if self.clock.expired:
                break
        result = state.coef if state.total is None else state.total / part.stop
        return problem.evaluate(frame.expand(result.T))

    def _sampler(self, view: _View) -> tuple[Callable[[int], Array], Array | float]:
        """Return a function that draws batches, and each row's chance per draw."""
        n_rows, size = len(view.rows.y), self.batch_size
        if view.chance is None:
            return lambda count: self._uniform_batches(n_rows, count), 1 / n_rows
        if size >= n_rows:
            return lambda count: np.tile(np.arange(n_rows), (count, 1)), 1 / n_rows
        cumulative = view.chance.cumsum()[:-1]
        return lambda count: cumulative.searchsorted(self.rng.random((count, size))), view.chance
