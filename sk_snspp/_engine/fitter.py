"""The engine's front door: a prepared problem, solved at one strength or along a path."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np

from . import routes
from .driver import Checkpoint, Observer, Result, solve
from .kernels.clock import Clock
from .kernels.numbers import Array
from .kernels.threads import chunks, team_scope
from .objective.penalty import Penalty
from .path import Path, Segment
from .problem import Optimum, Point, Problem, Statement, Stopping
from .routes import Request, Walk
from .solvers.base import Settings, Solver
from .solvers.reduced import Reparametrization
from .starts import ROUGH, Start, Starts

# A strength that keeps every penalised coefficient at zero, whatever the data.
OVERWHELMING = 1e30


@contextmanager
def engine_scope(budget: float) -> Iterator[None]:
    """Set up for engine work: threads, and silence about overflow, which results report."""
    with team_scope(budget), np.errstate(all="ignore"):
        yield


@dataclass(eq=False)
class Fitter:
    """Data, loss and solver, kept across strengths. Use it within an `engine_scope`.

    Attributes
    ----------
    penalty
        Makes the penalty from `alpha` and `l1_ratio`.
    table
        The description of the `Reduction` that `problem` is posed on, if any; for `verbose`.
    """

    problem: Problem
    penalty: Callable[..., Penalty]
    l1_ratio: float
    request: Request
    solver: Solver
    starts: Starts
    stopping: Stopping
    table: str | None = None
    _null_fit: Point | None = field(default=None, init=False)

    # alpha_max is read off a gradient, so that fit must be much tighter than a usual tolerance.
    _null_tol = 1e-8
    # The margin on alpha_max that keeps rounding from letting a coefficient in.
    _margin = 1e-12
    # No strength makes ridge coefficients zero, so their path starts as if they had this l1 share.
    _least_l1_ratio = 1e-3

    @classmethod
    def of(
        cls,
        statement: Statement,
        penalty: Callable[..., Penalty],
        l1_ratio: float,
        request: Request,
        starts: Starts,
        stopping: Stopping,
    ) -> Self:
        """Set up a problem on the route that suits it."""
        kind, table = routes.choose_reduction(request, statement), None
        is_stand_in = kind and not issubclass(kind, Reparametrization)
        if kind and is_stand_in and (reduction := kind.of(statement, request.clock)):
            statement, table = reduction.statement, kind.description
        solver = routes.choose_solver(request, statement)
        problem = Problem.of(statement)
        return cls(problem, penalty, l1_ratio, request, solver, starts, stopping, table)

    def route(self, is_path: bool = False) -> str:
        """Say how a fit, or a path, is solved."""
        walk = self._choose_walk(is_long=True) if is_path else None
        parts = [walk.value] if walk else []
        if walk in (None, Walk.POINTWISE):
            parts.append(self.solver.description)
        if self.table:
            parts.append(f"for {self.table}")
        return ", ".join(parts)

    def use_l1_ratio(self, l1_ratio: float) -> None:
        """Turn to another mix of the norms, and to the solver that suits it."""
        if l1_ratio != self.l1_ratio:
            self.l1_ratio = l1_ratio
            self.solver = self._new_solver(self.request, self.penalty)

    def with_penalty(self, penalty: Callable[..., Penalty]) -> Self:
        """Return the fitter under other penalty weights, with which it shares its data."""
        # A solver keeps copies that are scaled by group, so it cannot be shared.
        return replace(self, penalty=penalty, solver=self._new_solver(self.request, penalty))

    def _new_solver(self, request: Request, penalty: Callable[..., Penalty]) -> Solver:
        statement = self.problem.statement._replace(unit_penalty=penalty(1.0, self.l1_ratio))
        return routes.choose_solver(request, statement)

    def solve(
        self,
        alpha: float,
        start: Start | Checkpoint | None = None,
        observers: Sequence[Observer] = (),
        via: Sequence[float] = (),
    ) -> Result:
        """Fit at one strength: from a checkpoint or coefficients, or from scratch `via` others."""
        problem = self.problem_at(alpha)
        if isinstance(start, Checkpoint):
            return solve(start, self.solver, self.stopping, observers)
        if start and (point := self.starts.warm(problem, start, self.solver)):
            return solve(point, self.solver, self.stopping, observers)
        if len(via) or self._is_bridged:
            alphas = np.append(via, alpha)
            path = self.walk(alphas[0])
            stops = np.concatenate(list(map(np.append, self._stages(alphas), alphas)))
            self._rough(path, stops[:-1])
            return path.fit(alpha, self.stopping, observers)
        return solve(self.starts.cold(problem, self.solver), self.solver, self.stopping, observers)

    def problem_at(self, alpha: float) -> Problem:
        return replace(self.problem, unit_penalty=self.penalty(alpha, self.l1_ratio))

    def aim_at(self, optimum: Optimum | None) -> None:
        """Measure runs by their distance to a known optimum, or for None by their certificate."""
        self.stopping = self.stopping._replace(optimum=optimum)

    def automatic(self, stopping: Stopping, clock: Clock | None = None) -> Self:
        """Return the fitter with automatic SNSPP for its solver, for a fit that is only a means."""
        clock = clock or self.request.clock
        request = self.request._replace(method="SNSPP", settings=Settings(), seed=0, clock=clock)
        solver = self._new_solver(request, self.penalty)
        return replace(self, request=request, solver=solver, stopping=stopping)

    def solve_along(self, alphas: Array, observers: Sequence[Observer] = ()) -> Result:
        """Fit at the last strength; where there may be several minima, by way of the others."""
        is_convex = self.problem.loss.weak_convexity == 0
        return self.solve(alphas[-1], None, observers, [] if is_convex else alphas[:-1].tolist())

    def path(self, alphas: Array, stride: int = 0, with_runs: bool = False) -> Iterator[Segment]:
        """Fit at falling strengths, each starting from the last; at most `stride` at once.

        `with_runs` has the driver finish every point, so that each comes with a history.
        """
        path = self.walk(alphas[0], is_long=True)
        for part in self._stretches(path, alphas):
            if with_runs:
                yield from (Segment.of(at, path.fit(at, self.stopping)) for at in alphas[part])
                continue
            for piece in chunks(part, stride or len(alphas)):
                yield from path.follow(alphas[piece], self.stopping)

    def path_from(self, first: Point, alphas: Array) -> Iterator[Segment]:
        """Fit at a few falling strengths, from a point that is near the first fit."""
        return self._path(first, is_long=False).follow(alphas, self.stopping)

    def walk(self, alpha: float, is_long: bool = False) -> Path:
        """Begin a path at `alpha`, of many strengths if `is_long`."""
        if self._is_bridged:
            self.alpha_max(self.l1_ratio)
        first = self._null_fit or self.starts.cold(self.problem_at(alpha), self.solver)
        return self._path(first, is_long)

    def _path(self, first: Point, is_long: bool) -> Path:
        penalty = partial(self.penalty, l1_ratio=self.l1_ratio)
        return Path(first, penalty, self.solver, self._choose_walk(is_long))

    def _choose_walk(self, is_long: bool) -> Walk:
        penalty = self.penalty(1.0, self.l1_ratio)
        return routes.choose_walk(self.request, self.solver, self.problem, penalty, is_long)

    def _stages(self, alphas: Array) -> list[Array]:
        """Return the strengths to pass through before each of these."""
        if not self._is_bridged:
            return [alphas[:0]] * len(alphas)
        before = np.minimum.accumulate(np.append(self.alpha_max(self.l1_ratio), alphas))
        return list(map(self.starts.bridge, before.tolist(), alphas.tolist()))

    def _rough(self, path: Path, alphas: Array) -> None:
        rough = ROUGH._replace(max_iter=min(self.stopping.max_iter, ROUGH.max_iter))
        deque(path.follow(alphas, rough), maxlen=0)

    def _stretches(self, path: Path, alphas: Array) -> Iterator[slice]:
        """Yield runs of strengths that lie close together, taking the path up to each in turn."""
        stages = self._stages(alphas)
        starts = [0, *(at for at in range(1, len(alphas)) if len(stages[at]))]
        for start, stop in pairwise([*starts, len(alphas)]):
            self._rough(path, stages[start])
            yield slice(start, stop)

    @property
    def _is_bridged(self) -> bool:
        return self.starts.needs_bridges(self.problem, self.solver)

    def alpha_max(self, l1_ratio: float) -> float:
        """Fit what is unpenalised, and return the least strength that keeps the rest at zero."""
        if self._null_fit is None:
            null = self.problem.evaluate(self.problem.null.coef)
            start = null.under(self.penalty(OVERWHELMING, 1.0))
            tight = Stopping(min(self.stopping.tol, self._null_tol), self.stopping.max_iter)
            self._null_fit = solve(start, self.solver, tight).point
        point = self._null_fit
        penalty = replace(point.problem, unit_penalty=self.penalty(1.0, 1.0)).penalty
        largest = penalty.least_emptying_multiple(point.gradient[:-1]) or 1.0
        return (1 + self._margin) * largest / max(l1_ratio, self._least_l1_ratio)
