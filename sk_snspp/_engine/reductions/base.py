"""What the engine asks of a reduction; `routes` decides whether to use one."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

from ..penalties.base import Penalty
from ..problem import Point, Problem, Statement
from ..runtime.clock import Clock, OutOfTime

# A reduction must make a product with X this many times quicker.
LEAST_SAVING = 2
# A few threads' Gram matrices, the factor and the small table, in bytes per element.
BYTES_PER_ELEMENT = 48


class Inexact(Exception):
    """The small table would lose digits that the problem needs."""


class Reduction(ABC):
    """A small problem with the objective and gradient of a large one, at all coefficients.

    It takes the large one's place, since its certificates hold for both.
    """

    description: ClassVar[str]
    statement: Statement

    @staticmethod
    @abstractmethod
    def pays(statement: Statement, is_path: bool) -> bool:
        """Whether it applies to the problem, and should save more time than it takes."""

    @abstractmethod
    def __init__(self, statement: Statement, clock: Clock) -> None:
        """Set `statement` to the small problem, or raise `Inexact` or `OutOfTime`."""

    @classmethod
    def of(cls, statement: Statement, clock: Clock) -> Self | None:
        """Return the reduction, or None if it turns out to take too many digits or too long."""
        try:
            return cls(statement, clock)
        except (Inexact, OutOfTime):
            return None


class Reparametrization(Reduction):
    """A reduction to other coefficients, with the same optimum at every strength.

    Only X can certify its solutions, so a solver goes to and fro.
    """

    @staticmethod
    @abstractmethod
    def serves(penalty: Penalty) -> bool:
        """Whether it holds under a penalty; the search for alpha_max, for one, uses a lasso."""

    @abstractmethod
    def reduce(self, point: Point) -> Point:
        """Return the point of the small problem that has the same predictions."""

    @abstractmethod
    def expand(self, small: Point, problem: Problem) -> Point:
        """Evaluate a point of the small problem on X."""
