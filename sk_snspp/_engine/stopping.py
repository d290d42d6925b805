"""When a run ends: at a certificate, or near a known optimum, or with its budget spent.

The paper counts a run as converged once psi(x) <= (1 + tol) psi*, with psi the objective and psi*
its minimum. Here psi may hold a constant that depends on the unit of y, such as the logarithm of a
scale. That cancels in psi(x) - psi*, and is left out of the psi* that divides the difference.
"""

import math
from typing import NamedTuple, Self

from .problem import Point, Problem
from .runtime.numbers import TINY


class Optimum(NamedTuple):
    """The least merit, and its `size`: the part of it that is loss and penalty."""

    merit: float
    size: float

    @classmethod
    def of(cls, merit: float, problem: Problem) -> Self:
        """Describe a minimum, given the problem under the loss's parameters there."""
        return cls(merit, merit - problem.loss.merit(problem.loss.constant))

    def error(self, point: Point) -> float:
        """Return the relative error (psi(x) - psi*) / size; it is zero within rounding."""
        return max(point.merit - self.merit - point.noise, 0.0) / max(self.size, TINY)


class Stopping(NamedTuple):
    """A tolerance and a budget. With an `optimum`, `tol` is on its error and not a certificate."""

    tol: float
    max_iter: int
    max_epochs: float = math.inf
    optimum: Optimum | None = None
