"""What a point shows: its distance to the optimum, any signal left, and its degrees of freedom."""

import math
from typing import NamedTuple

import numpy as np

from .kernels.clock import Clock
from .kernels.numbers import TINY, Array
from .newton import primal_newton
from .newton.methods import Tuning
from .objective.loss import Nuisance
from .problem import Point
from .working_set import WorkingSet

# The estimate of the rounding is rough, and a line search needs a decrease well above it.
_ROUNDING_MARGIN = 1e3
# Standard errors by which a correlation must exceed the largest that noise would give.
_SIGNIFICANCE = 1.0
# With this many rows per column, even no penalty overfits little.
_TALL = 10
# Random vectors that estimate a trace to a few percent; fewer do once they have so many entries.
_N_PROBES, _ENOUGH_ENTRIES = 4, 1000
# The error of a quadratic form is about the square of this relative residual.
_TRACE_RTOL = 3e-3


class Certificate(NamedTuple):
    """What is compared with the tolerance, and the duality gap, which may be NaN."""

    optimality: float
    gap: float


def certify(point: Point, nuisance: Nuisance | None = None) -> Certificate:
    """Judge a point on all features, and the loss's parameters if a `nuisance` estimates them."""
    problem = point.problem
    given = point.coef, point.gradient, point.sums, problem.loss, problem.penalty, point.noise
    return Certificate(*problem.certifier.certify(*given, nuisance, problem.has_gap))


def separates(point: Point) -> bool:
    """Whether the point's unpenalised part alone lowers every row's loss for ever."""
    problem, loss = point.problem, point.problem.loss
    if not loss.lacks_optimum(point.sums):
        return False
    is_loose = np.broadcast_to(problem.penalty.take(point.support).unpenalized, len(point.support))
    if is_loose.all() and problem.data.offset_mean is None:
        return True
    if not is_loose.any():
        return False
    coef = point.coef.copy()
    coef[point.support[~is_loose]] = 0
    return loss.lacks_optimum(problem.data.sums(problem.loss, coef, with_offset=False))


def is_at_rounding(point: Point) -> bool:
    """Whether a step on any one coefficient would gain too little to be told from rounding."""
    return residual(point) ** 2 * point.sums.value <= _ROUNDING_MARGIN * point.noise


def residual(point: Point) -> float:
    """Return the largest violation of the first-order conditions, free of units."""
    problem = point.problem
    given = point.coef, point.gradient, point.sums, problem.loss, problem.penalty
    return problem.certifier.first_order_residual(*given)


def correlations(point: Point) -> Array:
    """Return each feature's correlation with the slopes, as far as its sign constraint allows."""
    problem, columns = point.problem, point.problem.data.columns
    gradient = point.gradient[:-1] - problem.intercept * columns.mean[:, None] * point.gradient[-1]
    sizes = problem.penalty.dual_norm(gradient / columns.scale[:, None])
    return sizes / max(math.sqrt(point.sums.squared_slope), TINY)


def has_signal(point: Point) -> Array:
    """Mark the features that correlate with the slopes beyond chance, whatever their units.

    Among p columns of noise on n rows, the largest correlation is about sqrt(2 log(p) / n). A
    feature has signal if it exceeds that by a standard error, 1 / sqrt(n).
    """
    data = point.problem.data
    chance = math.sqrt(2 * math.log(data.n_columns)) + _SIGNIFICANCE
    return correlations(point) > chance / math.sqrt(data.n_effective)


def may_gain(point: Point) -> bool:
    """Whether a weaker penalty could still let in a feature that matters.

    Among collinear columns such a feature need not correlate with the slopes. So on a tall table,
    where weak penalties are cheap, any feature counts whose units have kept it from being tried.
    """
    data, penalty = point.problem.data, point.problem.penalty
    if has_signal(point).any():
        return True
    is_unused = ~point.coef[:-1].any(axis=1)
    is_unused[data.columns.blank] = False
    noise = data.columns.scale * math.sqrt(point.sums.squared_slope / data.n_effective)
    is_tall = data.n_effective > _TALL * data.n_columns
    return bool(is_tall and (is_unused & (penalty.threshold > noise)).any())


def degrees_of_freedom(point: Point) -> float:
    """Estimate the trace of the hat matrix, which for the lasso is the rank of its columns.

    That is trace(B (B' B + P)^-1 B') with B = H^1/2 A, for the support's columns A, the rows'
    curvatures H and the penalty's Hessian P (Zou, Hastie and Tibshirani, 2007). The trace of a
    matrix M is estimated as the mean of z' M z over random signs z (Hutchinson, 1990).
    """
    problem, data = point.problem, point.problem.data
    working_set = WorkingSet.standardized(problem, point.support)
    loss = problem.loss.positively_curved
    coef, batch = working_set.coef(point), data.spaced_rows(data.n_rows, working_set.selection)
    roots = np.sqrt(loss.evaluate(batch.X.matvec(coef), batch.targets).curvature.diagonal)
    newton = primal_newton(batch, 1, Tuning(data.budget), Clock())
    newton.start(loss, working_set.penalty, coef)
    rng, total = np.random.default_rng(0), 0.0
    for _ in range(n_probes := min(_N_PROBES, math.ceil(_ENOUGH_ENTRIES / len(roots)))):
        rhs = batch.X.rmatvec(roots * rng.choice([-1.0, 1.0], roots.shape))
        total += float(np.vdot(rhs, newton.exact_step(-rhs, is_bounded=False, rtol=_TRACE_RTOL)))
    return min(total / n_probes, point.n_nonzero + problem.intercept)
