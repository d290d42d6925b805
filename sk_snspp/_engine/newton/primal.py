"""Semismooth Newton on the subproblem's own optimality condition.

The dual method feeds every error through a prox that magnifies it by the step size, so at large
steps it needs exact linear algebra and many iterations. Here each iterate lowers the subproblem's
objective. That tolerates rough solves, single precision and any step size, and a loss that is not
convex needs no gamma.
"""

from typing import NamedTuple

import numpy as np

from ..design.matrix import support
from ..losses import Response
from ..common import EPS, Array
from .linear import STATS, LinearSolver
from .subproblem import Subproblem
from .system import NewtonSystem, Orthant

_MAX_ITERATIONS = 50
_ARMIJO = 1e-4


class _Iterate(NamedTuple):
    coef: Array
    response: Response
    value: float
    noise: float


class PrimalNewton:
    """Solves a fit's subproblems one after another, remembering how much damping they need."""

    def __init__(self, linear: LinearSolver) -> None:
        self._linear = linear
        self._damping = 1e-3

    def solve(self, subproblem: Subproblem, goal: float, capacity: float) -> tuple[Array, float]:
        """Iterate until no subgradient entry exceeds `goal`; return the result and the decrease.

        It also stops once more than `capacity` entries are non-zero.
        """
        X, penalty, anchor = subproblem.batch.X, subproblem.penalty, subproblem.anchor
        iterate = start = _at(subproblem, anchor)
        previous, flat = np.inf, False
        for iteration in range(_MAX_ITERATIONS):
            gradient = X.rmatvec(iterate.response.slope) + subproblem.correction
            gradient += (iterate.coef - anchor) / subproblem.step
            steepest = penalty.subgradient(iterate.coef, gradient)
            violation = float(np.abs(steepest).max())
            if not violation > (goal if iteration else 0) or (flat and violation > previous / 2):
                break
            rtol = min(max(0.5 * goal / violation, STATS.get("rtol", 0.1)), 0.3)
            trial = self._iterate(subproblem, iterate, steepest, rtol)
            flat = iterate.value - trial.value <= iterate.noise
            iterate, previous = trial, violation
            if np.count_nonzero(iterate.coef) > capacity or self._linear.clock.expired:
                break
        return iterate.coef, start.value - iterate.value

    def _iterate(
        self, subproblem: Subproblem, iterate: _Iterate, steepest: Array, rtol: float
    ) -> _Iterate:
        penalty, coef, curvature = subproblem.penalty, iterate.coef, iterate.response.curvature
        free = _admit(penalty.free(coef), steepest)
        columns = support(free)
        damping = 1 / subproblem.step + self._damping * float(curvature.d.sum()) / coef.shape[1]
        ridge = penalty.hessian(coef, columns, damping)
        system = NewtonSystem(subproblem.batch.X, columns, free[columns], curvature, ridge)
        orthant = Orthant(coef[columns], penalty.sides(coef, steepest)[columns])
        direction = np.zeros(coef.shape)
        direction[columns] = orthant.project(
            self._linear.solve(system, -steepest[columns], rtol, orthant)
        )

        trial, length = _search(subproblem, iterate, direction, float(np.vdot(steepest, direction)))
        if STATS.get("log"):
            print(f"      free {np.count_nonzero(free)} -> {np.count_nonzero(trial.coef)} viol {abs(steepest).max():.1e} len {length} damp {self._damping:.0e} {self._linear.info} t {self._linear.clock.elapsed*1e3:.1f}")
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
    return _Iterate(coef, response, value + rest, 64 * EPS * value)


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


def _admit(free: Array, steepest: Array) -> Array:
    """Add the worst violators to the free entries, but not so many that most must leave again."""
    pull = np.where(free, 0, np.abs(steepest)).ravel()
    room = int(max(np.count_nonzero(free) * STATS.get("grow", 1), STATS.get("room", 30)))
    if np.count_nonzero(pull) > room:
        pull[np.argpartition(pull, -room)[:-room]] = 0
    return free | (pull > 0).reshape(free.shape)
