"""What a fit leaves for a stream to go on from: a few vectors, and none of its rows.

The stream's own rows stand in for the fit's, with a linear term that gives them the fit's gradient
at the fit's coefficients. That is the surrogate likelihood of Jordan, Lee and Yang (2019).
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from .._engine.kernels.numbers import Array, indices
from .._engine.matrices.columns import Columns, Moments
from .._engine.objective.loss import Loss
from .._engine.problem import Point
from .._engine.quadratic import Quadratic
from .._fit.family import Family
from .._fit.training import Training
from .expansion import Expansion
from .sample import Sample
from .state import State, Tally, model_of, plain

# The features at zero that are kept at least.
_LEAST_SPARE = 100
# With this many rows per feature, a stream shows all the curvature that the fit's rows had.
_AMPLE_ROWS = 10


class Prior(NamedTuple):
    """A fit's model as a `State` has it, and its rows in the features that are near to entering.

    Attributes
    ----------
    mean_loss, tally
        Those of its rows.
    features, mean, variance
        The support, as many features that came near to entering, and their moments.
    gradient
        That of the mean loss, in those features less their means and in the intercept.
    """

    support: Array
    coef: Array
    loss: dict[str, Any]
    mean_loss: float
    tally: tuple[float, ...]
    features: Array
    mean: Array
    variance: Array
    gradient: Array

    @classmethod
    def of(cls, training: Training, point: Point) -> Self:
        """Describe a fit whose attributes are set."""
        data, columns, weight = training.data, training.data.columns, training.family.total_weight
        features, has_intercept = _nearest(point), point.problem.intercept
        if len(columns.blank):
            features = np.setdiff1d(features, columns.blank, assume_unique=True)
        mean, scale = columns.mean[features], columns.scale[features]
        gradient = point.gradient[np.append(features, -1)]
        if columns.factor is not None:
            factor = columns.factor[features]
            mean, scale = mean / factor, scale / np.abs(factor)
            gradient[:-1] /= factor[:, None]
        variance = scale**2 if has_intercept else np.maximum(scale**2 - mean**2, 0)
        gradient[:-1] -= has_intercept * mean[:, None] * gradient[-1]
        mean = mean if columns.center is None else mean + columns.center[features]
        squares, squared_slope = weight / data.n_effective * weight, point.sums.squared_slope
        is_whole = training.weighting.n_copies or not training.weighting.is_uneven
        variances = weight if is_whole else np.nan, squares, squares * squared_slope
        tally = tuple(map(float, [weight, weight * squared_slope, *variances, data.n_rows]))
        model = *model_of(training.family.fitted), plain(point.problem.loss), point.sums.value
        return cls(*model, tally, features, mean, variance, gradient)

    @property
    def weight(self) -> float:
        return Tally(*self.tally).weight

    def decayed(self, decay: float) -> Self:
        return self._replace(tally=tuple(Tally(*self.tally).decayed(decay)))

    def moments(self, own: Moments) -> Moments:
        """Return the moments of the fit's rows and the stream's `own`, which fill the gaps."""
        mean, variance = own.mean.copy(), own.squares / own.weight
        mean[self.features], variance[self.features] = self.mean, self.variance
        return own.merge(Moments(self.weight, mean, self.weight * variance, own.full))

    def expansion(self, sample: Sample, family: Family, columns: Columns, loss: Loss) -> Expansion:
        """Return the stream's rows at the fit's coefficients."""
        coef = State(self.support, self.coef).all_coef(len(columns.mean))
        coef[-1] += columns.center_or_zero @ coef[:-1]
        return Expansion(sample, family, columns, loss, coef)

    def trusted(self, sample: Sample, family: Family, columns: Columns) -> Self:
        """Discount the fit's rows by its mean loss on them over that on the new rows.

        An overfitted model's coefficients are far less well known than its rows are many. With
        ample rows per coefficient, though, a worse loss only shows that the new rows are different.
        """
        new = self.expansion(sample, family, columns, family.loss_of(self.loss))
        held_out = new.value / sample.weights.sum()
        n_rows = Tally(*self.tally).n_rows
        crowding = min(_AMPLE_ROWS * np.count_nonzero(self.coef) / max(n_rows, 1), 1)
        is_worse = held_out > self.mean_loss
        return self.decayed((self.mean_loss / held_out) ** crowding) if is_worse else self

    def remainder(
        self, sample: Sample, family: Family, columns: Columns, loss: Loss, n_rows: float
    ) -> Quadratic:
        """Return what the sample lacks of the fit's rows, once it is given their weight too.

        A diagonal adds the curvature that few rows miss, and that of features which vary less in
        them. Without it a feature that they lack would have none at all.
        """
        new = self.expansion(sample, family, columns, loss)
        shares = sample.weights / sample.weights.sum()
        rows, before = np.append(self.features, -1), family.loss_of(self.loss)
        gradient = np.zeros(new.coef.shape)
        gradient[rows] = self.gradient / before.quadratic_factor
        shift = (self.mean - columns.center_or_zero[self.features]) * family.params["fit_intercept"]
        gradient[self.features] += np.outer(shift, gradient[-1])
        gradient -= new.sums(shares[:, None] * new.slopes)[0]
        variance, seen = np.append(self.variance, 1), new.sums(shares[:, None])[1][rows, 0]
        unseen = max(1 - n_rows / (_AMPLE_ROWS * len(rows)), 0)
        typical = before.typical_curvature / before.quadratic_factor / before.n_outputs
        per_row = (n_rows * shares @ new.curvature + _AMPLE_ROWS * typical) / (n_rows + _AMPLE_ROWS)
        curvature = np.zeros(new.coef.shape)
        curvature[rows] = np.outer(np.maximum(variance - 2 * seen, unseen * variance), per_row)
        return Quadratic(columns.center_or_zero, new.coef, gradient, curvature).times(self.weight)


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
