"""A fit's loss on new rows, by approximate leave-one-out (Rahnama Rad and Maleki, 2020).

Let a row have weight u, prediction z, and a loss with slope s and curvature c there. One Newton
step on the problem without that row moves its prediction to

    z + u s q / (1 - h),    q = x' H^-1 x,    h = u c q,

where H is the Hessian on the support and h the row's leverage. Here H is replaced by its diagonal,
once the columns are centred. That takes three passes over X and no matrix. It is exact for the
dummies of one category, and for any lasso it keeps the leverages' sum, the degrees of freedom.

A Newton step overshoots where a row alone holds a coefficient. Without that row, its effect, which
is the prediction's distance from the mean one, would vanish or at most become a typical effect of
the other sign. No prediction moves further than that.
"""

from functools import partial

import numpy as np

from .._engine.kernels.numbers import TINY, Array
from .._engine.matrices.partition import Partition
from .._engine.objective.loss import Loss
from .._engine.objective.penalty import ElasticNet
from .._engine.problem import Point

# A row that alone holds a coefficient has leverage 1, so 1 - h is held above this.
_LEAST_REST = 0.25


def held_out_loss(point: Point, n_copies: float | None) -> float:
    """Return the estimate, as a merit. With `n_copies` in all, a row stands for several."""
    problem, data, loss = point.problem, point.problem.data, point.problem.loss.positively_curved
    sums = zip(*data.map(partial(_curvature_sums, loss, point.coef)), strict=True)
    mean_prediction, totals, firsts, seconds = (np.sum(part, axis=0) for part in sums)
    totals = np.maximum(totals, TINY)
    means = firsts / totals * problem.intercept
    factors = 1 if data.columns.factor is None else data.columns.factor[:, None] ** 2
    diagonal = np.maximum(seconds - firsts * means, 0) * factors + _penalty_curvature(point)
    precisions = np.where((point.coef[:-1] != 0) & (diagonal > 0), factors / diagonal, 0)
    terms = precisions, means, problem.intercept / totals, mean_prediction, n_copies
    value = sum(data.map(partial(_left_out, loss, point.coef, *terms)))
    return problem.loss.merit(value + problem.loss.constant)


def _penalty_curvature(point: Point) -> Array:
    """Return the ridge's strength plus t / |w_g| for a group's norm; an l1 norm adds nothing."""
    penalty, coef = point.problem.penalty.take(point.support), point.coef[point.support]
    assert isinstance(penalty, ElasticNet)
    smooth = np.abs(penalty.subgradient(coef, 0 * coef)) - penalty.table[:, :1]
    curvature = np.zeros(point.coef[:-1].shape)
    curvature[point.support] = np.maximum(smooth, 0) / np.where(coef != 0, np.abs(coef), 1)
    return curvature


def _curvature_sums(loss: Loss, coef: Array, partition: Partition) -> tuple[Array, ...]:
    """Sum z, c, c x and c x^2 over the rows, weighted, with a column per output."""
    assert partition.columns is not None
    predictions = partition.predictions(loss, coef)
    response = loss.evaluate(predictions, partition.targets)
    by_output = np.ascontiguousarray(response.curvature.diagonal.T)
    moments = np.array([partition.X.moments(c, 0, partition.columns.center) for c in by_output])
    mean = partition.targets.weights @ predictions
    return mean, by_output.sum(axis=1), moments[..., 0].T, moments[..., 1].T


def _left_out(
    loss: Loss,
    coef: Array,
    precisions: Array,
    means: Array,
    constants: Array,
    mean_prediction: Array,
    n_copies: float | None,
    partition: Partition,
) -> float:
    assert partition.columns is not None
    targets, predictions = partition.targets, partition.predictions(loss, coef)
    moments = partial(partition.X.moments, axis=1, center=partition.columns.center)
    q = np.column_stack(
        [
            moments(p.copy())[:, 1] - 2 * moments(p * m)[:, 0] + p @ m**2
            for p, m in zip(precisions.T, means.T, strict=True)
        ]
    )
    weights = targets.weights if n_copies is None else np.minimum(targets.weights, 1 / n_copies)
    _, slope, curvature = loss.evaluate(predictions, targets._replace(weights=weights))
    q = np.maximum(q, 0) + constants
    move = slope * q / np.maximum(1 - curvature.diagonal * q, _LEAST_REST)
    effects = np.abs(predictions - mean_prediction)
    typical = targets.weights @ effects / max(targets.weights.sum(), TINY)
    reach = effects + typical + np.abs(slope) * constants
    return float(loss.evaluate(predictions + move.clip(-reach, reach), targets).totals[0])
