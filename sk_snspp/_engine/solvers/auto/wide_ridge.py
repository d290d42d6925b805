"""The automatic mode for a ridge on far more columns than rows."""

from ...problem import Point
from ...runtime.clock import Clock, OutOfTime
from ...whole.row_space import RowSpace
from ..base import Goal, Seed, Settings
from .snspp import AutoSNSPP
from .whole import WholeSNSPP

# The steps in the row space that reach any tolerance, unless its factor has lost digits.
_MOST_STEPS = 3


class WideRidgeSNSPP(AutoSNSPP):
    """Solves in the row space, which serves all strengths; ordinary steps mend what that leaves."""

    def __init__(self, settings: Settings, seed: Seed, clock: Clock) -> None:
        super().__init__(settings, seed, clock)
        self._space: RowSpace | None = None
        self._inner = WholeSNSPP(settings, seed, clock)

    @property
    def may_take_all_rows(self) -> bool:
        return False

    def start(self, point: Point, goal: Goal) -> None:
        super().start(point, goal)
        # The search for alpha_max comes with a lasso, and a path may end without a penalty.
        penalty = point.problem.unit_penalty
        self._steps_left = 0 if penalty.has_kinks or penalty.is_polyhedral else _MOST_STEPS

    def step(self, point: Point, reduction: float) -> Point:
        if self._steps_left:
            try:
                self._space = self._space or RowSpace(point.problem, self.clock)
            except OutOfTime:
                return point
            small = self._space.reduce(point)
            self._inner.start(small, self.goal)
            trial = self._space.expand(self._inner.step(small, reduction), point.problem)
            self.step_size, self.epochs = self._inner.step_size, self.epochs + 1
            self.newton_iterations += self._inner.take_newton_count() or 0
            self._steps_left -= 1
            if trial.merit <= point.merit + point.noise:
                return trial
            self._steps_left = 0
        return super().step(point, reduction)
