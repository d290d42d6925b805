"""The degrees of freedom that a fit spends (Zou, Hastie and Tibshirani, 2007).

    trace(B (B' B + P)^-1 B'),    B = H^1/2 A,

with A the support's columns, H the rows' curvatures and P the penalty's Hessian. The trace of a
matrix M is estimated as the mean of z' M z over random signs z (Hutchinson, 1990).
"""

import numpy as np

from ..newton import primal_newton
from ..newton.linear.solver import Experience
from ..problem import Point
from ..runtime.clock import Clock
from ..screening.working_set import WorkingSet

# Random vectors that estimate a trace to a few percent.
_N_PROBES = 4


def degrees_of_freedom(point: Point) -> float:
    """Estimate the trace of the hat matrix, which for the lasso is the rank of its columns."""
    problem, data = point.problem, point.problem.data
    working_set = WorkingSet.standardized(problem, point.support)
    loss = problem.loss.positively_curved
    coef, batch = working_set.coef(point), data.spaced_rows(data.n_rows, working_set.selection)
    roots = np.sqrt(loss.evaluate(batch.X.matvec(coef), batch.targets).curvature.diagonal)
    newton = primal_newton(batch, 1, Experience(data.budget), Clock())
    newton.start(loss, working_set.penalty, coef)
    rng, total = np.random.default_rng(0), 0.0
    for _ in range(_N_PROBES):
        rhs = batch.X.rmatvec(roots * rng.choice([-1.0, 1.0], roots.shape))
        total += float(np.vdot(rhs, newton.exact_step(-rhs, is_bounded=False)))
    return min(total / _N_PROBES, point.n_nonzero + problem.intercept)
