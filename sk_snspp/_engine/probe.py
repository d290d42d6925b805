"""A second opinion on a point whose first-order residual is small.

Nearly collinear features make valleys so flat that the gradient along them passes any tolerance,
and so long that much remains to be gained. A duality gap sees that; a residual does not.
"""

import numpy as np

from .clock import Clock
from .newton.cholesky import Factor, largest_order
from .newton.system import NewtonSystem, Orthant
from .problem import Point
from .working_set import ROWS_PER_COEF, Ranking, WorkingSet

# Beyond this many coefficients, a factorisation would rival the cost of the fit.
_MAX_ORDER = 300
# Fewer rows would save no time worth having.
_LEAST_ROWS = 1000
# A double and an index.
_ENTRY_BYTES = 12
# Just enough to factorise a singular matrix.
_DAMPING = 1e-15


def hidden_gain(point: Point, tol: float, clock: Clock) -> float:
    """Return what an undamped Newton step really gains, if it promises more than `tol`; else 0.

    The gain is relative to squared slope over curvature, which for the logistic loss is near 1.
    """
    problem, n_outputs = point.problem, point.coef.shape[1]
    order = min(_MAX_ORDER, largest_order(problem.data.budget))
    room = order // n_outputs - len(point.support)
    if room <= 0:
        return 0.0
    ranking, loss = Ranking(point), problem.loss.positively_curved
    working_set = WorkingSet.standardized(
        problem, ranking.select(min(room, ranking.n_violators))[0], float
    )
    coef, steepest = working_set.coef(point), working_set.subgradient(point)
    if not steepest.any():
        return 0.0
    size = min(
        max(ROWS_PER_COEF * len(coef), _LEAST_ROWS),
        problem.data.budget / (_ENTRY_BYTES * len(coef)),
    )
    batch = problem.data.sample(
        int(size), loss, point.coef, working_set.selection, np.random.default_rng(0)
    )
    curvature, columns = batch.respond(loss, coef).curvature, np.arange(len(coef))
    if not curvature.mean > 0:
        return 0.0

    free = working_set.penalty.free(coef) | (steepest != 0)
    ridge = working_set.penalty.hessian(coef, columns, _DAMPING * curvature.mean)
    system = NewtonSystem(batch.X, columns, columns, free, curvature, ridge)
    orthant = Orthant(coef, working_set.penalty.sides(coef, steepest))
    step = orthant.project(Factor.of(system, orthant, False, clock).solve(-steepest, orthant))
    unit = point.sums.squared_slope / curvature.mean
    if not -float(np.vdot(steepest, step)) / 2 > tol * unit + point.noise:
        return 0.0
    trials = (problem.evaluate(working_set.expand(coef + length * step)) for length in (1, 0.1))
    gain = max(0.0, *(point.objective - point.noise - trial.objective for trial in trials))
    return gain and gain / unit
