"""What a fit leaves for a stream to go on from: a few vectors, and no matrix.

It has the gradient and the moments of the support, and of as many features that came near to
entering. The curvature of the fit's rows is estimated from the first rows of the stream.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._engine.kernels.numbers import Array, indices
from .._engine.matrices.base import support
from .._engine.objective.loss import Loss
from .._engine.problem import Point
from .._fit.training import Training
from .chunk import Frame
from .framed import FramedStep
from .ledger import Ledger
from .state import State
from .step import Model
from .tally import Tally
from .touched import Touched

# The features at zero that are kept at least.
_LEAST_SPARE = 100
# The stream's own estimate of the curvature counts for half once it has this many rows.
_PRIOR_ROWS = 10
# The rows of a fit have on average no more than this many times the typical curvature.
_STIFF = 2


def plain(loss: Loss) -> dict[str, Any]:
    """Return a loss's fields, with plain tuples for named ones."""
    return {name: tuple(v) if isinstance(v, tuple) else v for name, v in loss.fields.items()}


class PriorFit(NamedTuple):
    """A fit's model, and some features' moments in its rows.

    `gradient` is that of the mean loss in those features less their means, and in the intercept.
    """

    support: Array
    coef: Array
    features: Array
    mean: Array
    variance: Array
    gradient: Array

    @property
    def model(self) -> Model:
        return Model(self.support, self.coef)

    @classmethod
    def state_after(cls, training: Training, point: Point, coef: Array, intercept: Any) -> State:
        """Return the state of a stream that goes on from a fit; `coef` has a row per output."""
        data, columns, weight = training.data, training.data.columns, training.family.total_weight
        features, has_intercept = _nearest(point), point.problem.intercept
        if columns.factor is not None:
            features = features[columns.factor[features] != 0]
        mean, scale, gradient = columns.mean, columns.scale, point.gradient
        if len(features) < data.n_columns:
            mean, scale = mean[features], scale[features]
            gradient = gradient[np.append(features, -1)]
        gradient = gradient.copy()
        if columns.factor is not None:
            factor = columns.factor[features]
            mean, scale = mean / factor, scale / np.abs(factor)
            gradient[:-1] /= factor[:, None]
        variance = scale**2 if has_intercept else np.maximum(scale**2 - mean**2, 0)
        if len(columns.blank):
            variance[np.isin(features, columns.blank, kind="table")] = 0
        gradient[-1] *= has_intercept
        gradient[:-1] -= mean[:, None] * gradient[-1]
        mean = mean.copy() if columns.center is None else mean + columns.center[features]
        used = support(coef.T)
        rows = coef.take(used, axis=1).T, np.reshape(intercept, (1, -1))
        model = used, np.concatenate(rows, dtype=float)

        squares, squared_slope = weight / data.n_effective * weight, point.sums.squared_slope
        is_whole = training.weighting.n_copies or not training.weighting.is_uneven
        variances = weight if is_whole else np.nan, squares, squares * squared_slope
        tally = Tally(weight, weight * squared_slope, *variances, data.n_rows)
        seed = cls(*model, features, mean, variance, gradient)._asdict()
        loss, n_steps = plain(point.problem.loss), training.fitter.solver.n_steps
        return State(*model, n_steps, loss, seed=seed, tally=tuple(map(float, tally)))

    def sums(self, touched: Touched, weight: float, own_weight: float) -> Array:
        """Return the sums of the fit's rows, in a step's features; its own rows fill the gaps."""
        means, places = touched.sums / own_weight, touched.features.searchsorted(self.features)
        shift = self.mean - touched.center[places]
        means[places] = np.column_stack([shift, self.variance + shift * shift])
        return weight * means

    def enter(
        self, ledger: Ledger, step: FramedStep, frame: Frame, loss: Loss, share: float
    ) -> None:
        """Write the fit's rows, which have a `share` of the weight, into an empty ledger.

        Their Hessian is that of the step's rows. On the diagonal it is made up for any variance
        that those lack, since a feature that they miss would else have no curvature at all.
        """
        chunk, coef, n = step.chunk, step.origin, len(step.features)
        weights = chunk.targets.weights
        own, trust = float(weights.sum()), len(weights) / (len(weights) + _PRIOR_ROWS)
        chunk.go_to(loss, step.penalty(0), coef, None)
        response = chunk.response(loss, coef)
        # Under a log link, an overfitted model gives some new rows a curvature that its own lack.
        trust /= max(response.curvature.diagonal.sum() / (_STIFF * own * loss.typical_curvature), 1)
        ledger.add(
            frame._replace(weight=frame.weight * trust * share / own), chunk, loss, response.slope
        )

        places, factor = step.features.searchsorted(self.features), frame.factor
        first, second = chunk.copy.X.moments(weights / own, 0).T
        mean, variance = first.copy(), second - first * first
        mean[places] = (self.mean - step.touched.center[places]) * factor[places]
        variance[places] = self.variance * factor[places] ** 2
        seen = second - 2 * mean * first + mean * mean
        lacking = np.maximum(variance - trust * seen, (1 - trust) * variance.clip(0))
        lacking[n:] = 1 - trust
        typical = loss.typical_curvature / loss.n_outputs
        curvature = trust * response.curvature.diagonal.sum(axis=0) / own + (1 - trust) * typical
        ledger.stiffen(frame, share * np.outer(lacking, curvature))

        gradient = mean[:, None] * self.gradient[-1]
        gradient[places] += self.gradient[:-1] * factor[places, None]
        ledger.set_gradient(frame, share * gradient)


def sums_so_far(touched: Touched, seed: PriorFit | None, before: float, own_weight: float) -> Array:
    """Return the column sums of a step's rows plus the earlier ones, whose weight is `before`."""
    return touched.sums + (seed.sums(touched, before, own_weight) if seed else touched.earlier)


def _nearest(point: Point) -> Array:
    n_columns, n_used = point.problem.data.n_columns, len(point.support)
    size = n_used + max(n_used, _LEAST_SPARE)
    if size >= n_columns:
        return indices(n_columns)
    sizes = point.problem.penalty.dual_norm(point.gradient[:-1])
    sizes[point.support] = np.inf
    # Any subset's largest are a bound on those of all, so only a few need ranking.
    stride = max(math.isqrt(n_columns // size), 1)
    near = np.flatnonzero(sizes >= np.partition(sizes[::stride], -size)[-size])
    return np.sort(near[np.argpartition(sizes[near], -size)[-size:]])
