"""The automatic mode in the coordinates of a smaller problem."""

from ...problem import Point
from ...reductions.base import Reparametrization
from ...runtime.clock import Clock
from ..base import Goal, Seed, Settings
from .snspp import AutoSNSPP
from .whole import WholeSNSPP

# The steps on the small problem that reach any tolerance, unless it has lost digits.
_MOST_STEPS = 3


class ReducedSNSPP(AutoSNSPP):
    """Solves the small problem, which serves all strengths; steps on X mend what that leaves."""

    def __init__(
        self, settings: Settings, seed: Seed, clock: Clock, kind: type[Reparametrization]
    ) -> None:
        super().__init__(settings, seed, clock)
        self._kind, self._inner = kind, WholeSNSPP(settings, seed, clock)
        self._reduction: Reparametrization | None = None

    @property
    def description(self) -> str:
        return f"SNSPP in {self._kind.description}"

    def start(self, point: Point, goal: Goal) -> None:
        super().start(point, goal)
        self._steps_left = _MOST_STEPS if self._kind.serves(point.problem.unit_penalty) else 0

    def step(self, point: Point, reduction: float) -> Point:
        if self._steps_left:
            self._reduction = self._reduction or self._kind.of(point.problem.statement, self.clock)
            if self._reduction:
                trial = self._reduced_step(self._reduction, point, reduction)
                if trial.merit <= point.merit + point.noise:
                    self._steps_left -= 1
                    return trial
            self._steps_left = 0
        return point if self.clock.expired else super().step(point, reduction)

    def _reduced_step(self, space: Reparametrization, point: Point, reduction: float) -> Point:
        small = space.reduce(point)
        self._inner.start(small, self.goal)
        trial = space.expand(self._inner.step(small, reduction), point.problem)
        self.step_size, self.epochs = self._inner.step_size, self.epochs + 1
        self.newton_iterations += self._inner.take_newton_count() or 0
        return trial
