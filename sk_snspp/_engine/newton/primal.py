"""Semismooth Newton on the subproblem's own optimality condition.

The dual method feeds every error through a prox that magnifies it by the step size, so at large
steps it needs exact linear algebra and many iterations. Here each iterate lowers the subproblem's
objective. That tolerates rough solves, single precision and any step size, and a loss that is not
convex needs no gamma.
"""

import math
from typing import NamedTuple

import numpy as np

from ..common import Array, rounding_error
from ..losses import Response
from ..matrices import support
from .linear import LinearSolver
from .subproblem import Subproblem
from .system import NewtonSystem, Orthant

_MAX_ITERATIONS = 50
# A subproblem that takes this many iterations is too ill-conditioned for single precision.
_HARD = 12
_ARMIJO = 1e-4
# Zeros that may always enter in one iteration.
_LEAST_ROOM = 30
# The relative residual of an iterative solve; active set and curvature change by more than that.
_FORCING = 0.2


class Accuracy(NamedTuple):
    """When to stop, which is as soon as one of these is met.

    Attributes
    ----------
    goal
        No entry of the shortest subgradient exceeds this.
    least_gain
        An iteration adds less than this share to the decrease.
    capacity
        Nearly this many entries are non-zero.
    """

    goal: float
    least_gain: float = 0.0
    capacity: float = math.inf


class _Iterate(NamedTuple):
    coef: Array
    response: Response
    value: float
    noise: float


class PrimalNewton:
    """Solves a fit's subproblems one after another, remembering how bold it could be."""

    def __init__(self, linear: LinearSolver) -> None:
        self._linear = linear
        self._damping, self._room = 1e-3, _LEAST_ROOM

    def solve(self, subproblem: Subproblem, accuracy: Accuracy) -> tuple[Array, float]:
        """Iterate from the anchor, at least once; return the result and the decrease."""
        X, penalty, anchor = subproblem.batch.X, subproblem.penalty, subproblem.anchor
        iterate = start = _at(subproblem, anchor)
        previous, is_flat = math.inf, False
        for iteration in range(_MAX_ITERATIONS):
            gradient = X.rmatvec(iterate.response.slope) + subproblem.correction
            gradient += (iterate.coef - anchor) / subproblem.step
            steepest = penalty.subgradient(iterate.coef, gradient)
            violation = float(np.abs(steepest).max())
            # Once rounding hides the decrease, only a falling violation shows progress.
            if iteration and (
                not violation > accuracy.goal or (is_flat and violation > previous / 2)
            ):
                break
            self._linear.allows_single &= iteration < _HARD
            trial = self._iterate(subproblem, iterate, steepest, accuracy.capacity)
            gain = iterate.value - trial.value
            iterate, previous, is_flat = trial, violation, gain <= iterate.noise
            if (
                0 < gain < accuracy.least_gain * (start.value - iterate.value)
                or np.count_nonzero(iterate.coef) > 0.8 * accuracy.capacity
                or self._linear.clock.expired
            ):
                break
        return iterate.coef, start.value - iterate.value

    def _iterate(
        self, subproblem: Subproblem, iterate: _Iterate, steepest: Array, capacity: float
    ) -> _Iterate:
        penalty, coef, curvature = subproblem.penalty, iterate.coef, iterate.response.curvature
        settled = penalty.free(coef)
        n_settled = int(np.count_nonzero(settled))
        free = _admit(
            settled, steepest, int(min(self._room, max(capacity - n_settled, _LEAST_ROOM)))
        )
        columns = support(free)
        ridge = penalty.hessian(coef, columns, 1 / subproblem.step + self._damping * curvature.mean)
        system = NewtonSystem(
            subproblem.batch.X,
            columns,
            subproblem.features[columns],
            free[columns],
            curvature,
            ridge,
        )
        orthant = Orthant(coef[columns], penalty.sides(coef, steepest)[columns])
        direction = np.zeros(coef.shape)
        solution = self._linear.solve(system, -steepest[columns], _FORCING, orthant)
        direction[columns] = orthant.project(solution)
        trial, length = _search(subproblem, iterate, direction, float(np.vdot(steepest, direction)))

        stayed = int(np.count_nonzero(trial.coef[~settled]))
        # Newcomers that leave again at once are wasted work, so their number follows their success.
        self._room = max(2 * stayed, n_settled // 4, _LEAST_ROOM)
        if length == 1:
            self._damping = max(self._damping / 10, 1e-14)
        elif length < 0.5:
            self._damping = min(max(10 * self._damping, 1e-6), 1e3)
        return trial


def _at(subproblem: Subproblem, coef: Array) -> _Iterate:
    response = subproblem.batch.respond(subproblem.loss, coef)
    moved = coef - subproblem.anchor
    rest = float(np.vdot(moved, subproblem.correction + moved / (2 * subproblem.step)))
    value = float(response.totals[0]) + subproblem.penalty.value(coef)
    noise = rounding_error(value, float(response.totals[1]), float(np.abs(coef).sum()))
    return _Iterate(coef, response, value + rest, noise)


def _search(
    subproblem: Subproblem, iterate: _Iterate, direction: Array, slope: float
) -> tuple[_Iterate, float]:
    length = 1.0
    while length > 1e-12 and slope < 0:
        trial = _at(subproblem, iterate.coef + length * direction)
        if trial.value <= iterate.value + _ARMIJO * length * slope + iterate.noise:
            return trial, length
        length /= 2 if length > 0.2 else 5
    return iterate, 0.0


def _admit(free: Array, steepest: Array, room: int) -> Array:
    """Add the worst violators, at most `room` of them, to the free entries."""
    violation = np.where(free, 0, np.abs(steepest)).ravel()
    if np.count_nonzero(violation) > room:
        violation[np.argpartition(violation, -room)[:-room]] = 0
    return free | (violation > 0).reshape(free.shape)
