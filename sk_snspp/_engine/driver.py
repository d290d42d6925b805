"""The one loop: stopping, history, divergence and the time limit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

from .conditions import Certificate, certify, is_at_rounding, separates
from .kernels.clock import Clock
from .objective.loss import Nuisance
from .probe import hidden_gain, separating_features
from .problem import Optimum, Point, Stopping
from .solvers.base import Goal, Solver


class Ending(Enum):
    """Why a run ended."""

    CONVERGED = auto()
    STOPPED = auto()
    MAX_ITER = auto()
    MAX_EPOCHS = auto()
    MAX_TIME = auto()
    ROUNDING = auto()
    STALLED = auto()
    BLEW_UP = auto()
    SEPARABLE = auto()
    COLLAPSED = auto()


class Record(NamedTuple):
    """A row of the history; only a method that solves subproblems has `newton_iterations`."""

    time: float
    epochs: float
    objective: float
    optimality: float
    n_nonzero: int
    step_size: float
    newton_iterations: int | None


class Checkpoint(NamedTuple):
    """Where a run stands: its iterate, the best one so far, and the state of solver and watch."""

    last: Point
    best: Point
    solver: dict[str, Any]
    watch: dict[str, Any]


@dataclass(frozen=True)
class Result:
    """The point to report, with its certificate, and how the run went.

    `separating` lists the features that leave no optimum, if they separate only some rows.
    `checkpoint` makes what a later run needs to go on, unless there is no going on.
    """

    point: Point
    certificate: Certificate
    ending: Ending
    history: list[Record]
    separating: Sequence[int] = ()
    checkpoint: Callable[[], Checkpoint] | None = None

    @property
    def n_iter(self) -> int:
        return len(self.history) - 1

    @property
    def has_optimum(self) -> bool:
        """Whether the run found no sign that the problem lacks one."""
        return self.ending not in (Ending.SEPARABLE, Ending.COLLAPSED)


class Observer:
    """Follows a run."""

    def begin(self) -> None:
        """Note that an iteration is about to begin."""

    def end(self, point: Point, record: Record) -> bool:
        """See the start or the result of an iteration, and return True to stop."""
        return False

    def close(self, ending: Ending) -> None:
        """Note that the run is over."""


def solve(
    start: Point | Checkpoint,
    solver: Solver,
    stopping: Stopping,
    observers: Sequence[Observer] = (),
) -> Result:
    """Iterate from `start`; a run that does not converge reports its best finite iterate."""
    result = _iterate(start, solver, stopping, observers)
    for observer in observers:
        observer.close(result.ending)
    return result


def _iterate(
    start: Point | Checkpoint, solver: Solver, stopping: Stopping, observers: Sequence[Observer]
) -> Result:
    point = start if isinstance(start, Point) else start.last
    tol, nuisance = stopping.tol, point.problem.loss.nuisance()
    solver.start(point, Goal(tol, nuisance, stopping.max_epochs))
    watch, valleys = _DivergenceWatch(point), _ValleyWatch(point, solver, tol)
    history: list[Record] = []
    best: tuple[Point, Certificate] | None = None
    if isinstance(start, Checkpoint):
        solver.resume(start.solver, point)
        vars(watch).update(start.watch)
        best = start.best, judge(start.best, nuisance, tol, solver.clock, stopping.optimum)[0]

    def checkpoint() -> Checkpoint:
        assert best is not None
        return Checkpoint(point, best[0], solver.state(), dict(vars(watch)))

    while True:
        certificate, lower = judge(point, nuisance, tol, solver.clock, stopping.optimum)
        optimality = certificate.optimality
        costs = solver.clock.elapsed, solver.epochs
        steps = solver.step_size, solver.take_newton_count()
        history.append(Record(*costs, point.objective, optimality, point.n_nonzero, *steps))
        if best is None or point.merit <= best[0].merit + best[0].noise:
            best = point, certificate

        stopped = [observer.end(point, history[-1]) for observer in observers].count(True)
        # The watch has seen the start, of this run or of the one that it resumes.
        if not math.isfinite(point.objective) or (len(history) > 1 and watch.blew_up(point)):
            return Result(*best, Ending.BLEW_UP, history)
        if nuisance is not None and nuisance.is_collapsed(point.problem.loss):
            return Result(point, certificate, Ending.COLLAPSED, history)
        if separates(point):
            return Result(point, certificate, Ending.SEPARABLE, history)
        if not stopping.optimum and (found := valleys.endless(point, certificate, lower)):
            return Result(point, found, Ending.SEPARABLE, history, valleys.features)
        if optimality <= tol or stopped:
            ending = Ending.CONVERGED if optimality <= tol else Ending.STOPPED
            return Result(point, certificate, ending, history, (), checkpoint)
        if spent := _exhausted(solver, stopping, len(history) - 1, best[0]):
            if valleys.features:
                return Result(*best, Ending.SEPARABLE, history, valleys.features)
            ending = Ending.BLEW_UP if watch.astray else spent
            return Result(*best, ending, history, (), checkpoint)

        for observer in observers:
            observer.begin()
        # The textbook methods take no help.
        solver.goal = solver.goal._replace(tol=valleys.tol)
        point = solver.step(lower if solver.is_exact else point, valleys.tol / optimality)
        if nuisance is not None and math.isfinite(point.objective) and not solver.clock.expired:
            point = _refit(point, nuisance, tol / 2, solver.is_exact)


def _exhausted(solver: Solver, stopping: Stopping, n_iter: int, best: Point) -> Ending | None:
    """Say why a run that has not converged cannot go on, if it cannot."""
    if solver.stalled:
        return Ending.ROUNDING if is_at_rounding(best) else Ending.STALLED
    if solver.clock.expired:
        return Ending.MAX_TIME
    if solver.epochs >= stopping.max_epochs:
        return Ending.MAX_EPOCHS
    return Ending.MAX_ITER if n_iter >= stopping.max_iter else None


def judge(
    point: Point,
    nuisance: Nuisance | None,
    tol: float,
    clock: Clock,
    optimum: Optimum | None = None,
) -> tuple[Certificate, Point]:
    """Judge a point; return it too, or a lower one if that is what showed it to fall short."""
    if not math.isfinite(point.objective):
        return Certificate(math.inf, math.nan), point
    optimality, gap = certify(point, nuisance)
    if optimum:
        return Certificate(optimum.error(point), gap), point
    if optimality <= tol and math.isnan(gap):
        gain, point = hidden_gain(point, tol, clock)
        optimality = max(optimality, gain)
    return Certificate(optimality, gap), point


def _refit(point: Point, nuisance: Nuisance, tolerance: float, is_exact: bool) -> Point:
    """Move the loss's parameters to their best values, from the cached predictions."""
    problem, coef = point.problem, point.coef
    parts, sums = problem.unit_penalty.split_value(coef[:-1]), partial(problem.data.sums, coef=coef)
    loss = nuisance.refit(problem.loss, point.sums, sums, parts, tolerance, is_exact)
    return point if loss is problem.loss else replace(problem, loss=loss).evaluate(coef)


class _ValleyWatch:
    """Looks for features along which the loss falls for ever, where no duality gap rules them out.

    Far down such a valley the curvature is lost in rounding, and the probe is blind. So a fast
    solver first aims at `_probe_tol`, and only after the probe at its own tolerance.

    Attributes
    ----------
    tol
        The tolerance to aim at now.
    features
        Those that leave no optimum, once they are known.
    """

    # The tolerance at which to look for separation, and the iterations that the rest then gets.
    _probe_tol, _settling = 1e-4, 4

    def __init__(self, start: Point, solver: Solver, tol: float) -> None:
        problem, self._clock, self._final_tol = start.problem, solver.clock, tol
        self._is_needed = problem.loss.has_asymptote and not problem.penalty.has_dual
        self.tol = max(tol, self._probe_tol) if self._is_needed and solver.is_exact else tol
        self.features: list[int] = []
        self._n_since = 0

    def endless(self, point: Point, certificate: Certificate, lower: Point) -> Certificate | None:
        """Return a certificate if there is no optimum, and the other coefficients have settled."""
        if not self._is_needed:
            return None
        # A gain that only a Newton step finds may be that of such a valley.
        if not self.features and (certificate.optimality <= self.tol or lower is not point):
            self.features = separating_features(point, self._clock).tolist()
            self.tol = self._final_tol
        if not self.features:
            return None
        self._n_since, first_order = self._n_since + 1, certify(point)
        is_settled = first_order.optimality <= self.tol or self._n_since > self._settling
        return first_order if is_settled else None


class _DivergenceWatch:
    """Tells a run that has blown up from one that overshoots and recovers."""

    # Iterations that a run may spend, without improving, above both its start and the null model.
    _most_strikes = 20
    # An objective is well above them once it exceeds them by this share of the loss.
    _well_above = 0.1
    # A run is on its way back while it cuts that excess to this share of its least.
    _recovery = 0.5

    def __init__(self, start: Point) -> None:
        null = start.problem.null
        self._margin = max(null.sums.value, start.sums.value)
        self._ceiling = max(start.merit, null.loss.merit(null.sums.value + null.loss.constant))
        self._lowest, self._strikes = math.inf, 0
        self.astray = False

    def blew_up(self, point: Point) -> bool:
        excess = point.merit - self._ceiling
        self.astray = excess > self._well_above * self._margin
        if not self.astray:
            self._lowest, self._strikes = math.inf, 0
        elif excess < self._recovery * self._lowest:
            self._lowest, self._strikes = excess, 0
        else:
            self._strikes += 1
        return self._strikes >= self._most_strikes
