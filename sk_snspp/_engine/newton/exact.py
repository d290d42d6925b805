"""One undamped Newton step, as accurate as double precision allows."""

import numpy as np

from ..clock import Clock
from ..common import Array, indices
from ..data import Batch
from ..losses import Loss
from ..penalties import Penalty
from .cholesky import Factor, largest_order
from .linear import LinearSolver
from .system import NewtonSystem, Orthant

# Just enough to factorise a singular matrix.
_DAMPING = 1e-15
_RTOL = 1e-10


def exact_step(
    batch: Batch,
    loss: Loss,
    penalty: Penalty,
    coef: Array,
    steepest: Array,
    budget: float,
    clock: Clock,
) -> tuple[Array, float]:
    """Return the step against a given subgradient under the batch's Hessian, and its curvature."""
    curvature, columns = batch.respond(loss, coef).curvature, indices(len(coef))
    if not curvature.mean > 0:
        return 0 * coef, 0.0
    free = penalty.free(coef) | (steepest != 0)
    ridge = penalty.hessian(coef, columns, _DAMPING * curvature.mean)
    system = NewtonSystem(batch.X, columns, columns, free, curvature, ridge)
    orthant = Orthant(coef, penalty.sides(coef, steepest))
    if np.count_nonzero(free) <= largest_order(budget):
        step = Factor.of(system, orthant, False, clock).solve(-steepest, orthant)
    else:
        step = LinearSolver(0, clock).solve(system, -steepest, _RTOL, orthant)
    return orthant.project(step), curvature.mean
