"""What the driver asks of a method, and the settings that all methods share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..kernels.clock import Clock
from ..kernels.numbers import Array, indices
from ..objective.loss import Loss, Nuisance
from ..problem import Point

Seed = np.random.Generator | int | None


@dataclass(frozen=True)
class Settings:
    """The user's choices; None leaves one to the method.

    With `centers`, a given step acts on the columns less their means.
    """

    step_size: float | Callable[[int], float] | None = None
    batch_size: int | None = None
    replace: bool = True
    inner_iter: int | None = None
    average: bool = False
    variance_reduction: bool = True
    newton_tol: float | None = None
    centers: bool = False


class Goal(NamedTuple):
    """A run's tolerance and budget, and what estimates the loss's parameters, if anything."""

    tol: float
    nuisance: Nuisance | None
    max_epochs: float


class Solver(ABC):
    """A method that advances a point by one iteration.

    Attributes
    ----------
    step_size, batch_size
        The values last used.
    epochs
        The rows that the method has visited, over the number of rows.
    newton_iterations
        Those since the count was last taken, or None for a method that solves none.
    is_cramped
        Whether the memory budget left the last batch too few rows to be of much use.
    stalled
        Whether rounding keeps it from making any more progress.
    """

    # Whether each iteration all but solves the problem, so that its result can be extrapolated.
    is_exact = False
    is_cramped = False
    # The iterations without progress that show that rounding allows none.
    patience: int
    newton_iterations: int | None = None

    # A violation must fall below this share of the least so far to count as progress.
    _progress = 0.9

    def __init__(self, settings: Settings, seed: Seed, clock: Clock) -> None:
        self.settings, self._seed, self.clock = settings, seed, clock
        self.step_size, self.batch_size, self.epochs, self.stalled = np.nan, 0, 0.0, False
        self._n_steps = 0

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    @property
    def n_steps(self) -> int:
        """The steps that have taken their size from `_next_steps`, as a schedule counts them."""
        return self._n_steps

    @property
    def description(self) -> str:
        """The route, in a user's words."""
        step = "its own" if self.settings.step_size is None else "the given"
        return f"{type(self).__name__} with {step} step size"

    @staticmethod
    def safe_step(loss: Loss, squared_norm: float) -> float:
        """Return a step that converges where rows have this squared norm: 1 / (3 L)."""
        return 1 / (3 * loss.typical_curvature * squared_norm)

    def start(self, point: Point, goal: Goal) -> None:
        """Prepare for a run from the point; a method also sets `step_size` and `batch_size`."""
        self.goal = goal
        self.stalled, self._n_idle, self._least_violation = False, 0, np.inf

    def state(self) -> dict[str, Any]:
        """Return, as plain data, what the next iteration depends on beside its point."""
        progress = self._n_steps, self._n_idle, self._least_violation
        return {"rng": self.rng.bit_generator.state, "progress": progress}

    def resume(self, state: Mapping[str, Any], point: Point) -> None:
        """Take up the `state` of a solver of the same kind on the same problem, after `start`."""
        self._n_steps, self._n_idle, self._least_violation = state["progress"]
        # A generator of the caller's has moved on by itself.
        if not isinstance(self._seed, np.random.Generator):
            self.rng.bit_generator.state = state["rng"]

    @abstractmethod
    def step(self, point: Point, reduction: float) -> Point:
        """Take one iteration; the optimality measure has yet to shrink by `reduction`."""

    def reduced(self, point: Point) -> Point:
        """Return the point in the smallest problem at hand that has its rows and predictions."""
        return point

    def take_newton_count(self) -> int | None:
        """Return `newton_iterations`, and count from zero again."""
        count = self.newton_iterations
        if count is not None:
            self.newton_iterations = 0
        return count

    def _track(self, point: Point, trial: Point, violation: float) -> None:
        """Stall after `patience` iterations that lower neither objective nor violation."""
        progressed = trial.merit < point.merit - point.noise
        if violation < self._progress * self._least_violation:
            progressed, self._least_violation = True, violation
        self._n_idle = 0 if progressed else self._n_idle + 1
        self.stalled = self._n_idle >= self.patience

    def _implicit_mean(self, point: Point) -> Array | None:
        """Return the means m that a given step subtracts from columns that must stay sparse.

        A step on X - m is one in the intercept b + m'w, where the gradient in w is g_w - m g_b.
        """
        mean = point.problem.data.columns.mean
        return mean if self.settings.centers and mean.any() else None

    def _first_step(self) -> float:
        given = self.settings.step_size
        assert given is not None
        return given(0) if callable(given) else given

    def _next_steps(self, count: int) -> Array:
        """Return the next `count` step sizes: the user's schedule, or else `step_size`."""
        given, first = self.settings.step_size, self._n_steps
        self._n_steps += count
        if not callable(given):
            return np.full(count, self.step_size)
        steps = np.array([given(step) for step in range(first, first + count)], dtype=float)
        self.step_size = float(steps[-1])
        return steps

    def _uniform_batches(self, n_rows: int, count: int) -> Array:
        """Draw `count` independent batches, one per row of the result."""
        size = self.batch_size
        if self.settings.replace or size == 1:
            return self.rng.integers(n_rows, size=(count, size), dtype=np.intp)
        if size * size > n_rows:
            batches = np.empty((count, size), np.intp)
            repeats = indices(count)
        else:
            # Small batches seldom repeat a row, and only those that do are drawn again.
            batches = np.sort(self.rng.integers(n_rows, size=(count, size), dtype=np.intp))
            repeats = np.flatnonzero((batches[:, 1:] == batches[:, :-1]).any(axis=1))
        for batch in repeats:
            batches[batch] = self.rng.choice(n_rows, size, replace=False, shuffle=False)
        return batches
