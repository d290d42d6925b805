"""A chunk's rows in the columns that their step may change, and those columns' statistics."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .._engine.kernels.numbers import Array, indices
from .._engine.matrices.base import Matrix, Selection
from .._engine.matrices.columns import LARGEST, Moments
from .._engine.matrices.sparse import SparseMatrix
from .._engine.objective.loss import Loss
from .._engine.objective.penalty import Penalty
from .._engine.problem import in_units_of
from .._fit.strength import Character, spaced_columns
from .._fit.training import penalty_of, too_large
from .._inputs.arrays import name_non_finite
from .._inputs.features import Features
from .ledger import ColumnSums

# A variance below this share of the mean square is the rounding of a constant.
_ROUNDING = 1e-13


class Touched:
    """Rows with these `weights`, after those that are `gone`.

    Attributes
    ----------
    features
        The columns that a step may change: all of them, or for sparse rows without a whole ledger
        those that the rows touch or that are `wanted`.
    places
        Where they are in `X`, which may also have columns that are excluded.
    sums
        Their `ColumnSums` in these rows.
    """

    def __init__(
        self,
        X: Matrix,
        gone: ColumnSums,
        wanted: Array,
        params: Mapping[str, Any],
        given: Features,
        weights: Array,
    ) -> None:
        self.params, self.given, self.n_columns = params, given.finite(), X.shape[1]
        self.gone, self.weights, self.unit_penalty = gone, weights, self.penalty(1.0)
        self.X, features = gone.compact(X, wanted, self.unit_penalty.whole_groups)
        self.sums = self.X.moments(weights, 0, None if X.is_sparse else gone.center)
        self.features = features
        if given.weights is not None:
            self.places = np.flatnonzero(np.isfinite(given.weights[features]))
            self.features, self.sums = features[self.places], self.sums[self.places]
        largest = LARGEST**2 * weights.sum()
        is_sound = self.sums[:, 1].max(initial=0) <= largest
        # A NaN shows in the sums, unless its column is excluded.
        if not is_sound or len(self.features) < len(features):
            name_non_finite(X.values, "X")
        if not is_sound:
            raise too_large(self.features[np.argmin(self.sums[:, 1] <= largest)])

    @cached_property
    def places(self) -> Array:
        return indices(len(self.features))

    @cached_property
    def center(self) -> Array:
        center = self.gone.center
        return np.zeros(len(self.features)) if center is None else center[self.features]

    @property
    def owed_center(self) -> Array:
        """What a copy of `X` must subtract; sparse rows are centred already."""
        return np.zeros(len(self.features)) if self.X.is_sparse else self.center

    @cached_property
    def earlier(self) -> Array:
        """The features' `ColumnSums` in the rows that are gone."""
        return self.gone.sums_in(self.features)

    def sizes(self, mean_weight: float) -> Array:
        """Return each feature's mean square over the rows in which it stands out, and then a one.

        That is about its variance for a measurement, and one for a dummy however rare. But a wild
        value counts only as much as all earlier rows, whose weight has this mean.
        """
        X = self.X
        if isinstance(X, SparseMatrix):
            counts = X.count_stored()
        else:
            counts = np.minimum(X.count_nonzero(), (X.array > X.array.min(axis=0)).sum(axis=0))
        counts = counts if len(counts) == len(self.features) else counts[self.places]
        own = self.sums[:, 1], counts, 1 / self.weights.mean()
        return self.gone.capped_means(self.features, *own, 1 / mean_weight)

    def independence(self, n_samples: float) -> float:
        """Return the factor on an automatic strength for these rows' columns."""
        spaced = spaced_columns(len(self.features))
        selection = Selection(
            self.places[spaced], self.owed_center[spaced], np.ones(len(spaced)), False, float
        )
        copy = self.X.take(indices(len(self.weights)), selection)
        return Character.of_copy(copy, self.weights, n_samples).independence

    def penalty(self, alpha: float, loss: Loss | None = None) -> Penalty:
        """Return the penalty of all columns, with the loss's factors if it is given."""
        ratio = float(self.params["l1_ratio"])
        penalty = penalty_of(self.given, self.params["group_ratio"], alpha, ratio)
        return in_units_of(loss, penalty) if loss else penalty

    def flips(self, features: Array) -> Array | None:
        """Return -1 for those that may not be positive and else 1; or None, if there are none."""
        signs = self.given.signs
        if signs is None or len(signs) < self.n_columns:
            return None
        return np.where(signs[features] < 0, -1.0, 1.0)


def running_moments(sums: Array, total: float) -> Moments:
    """Return the moments of columns that have these `ColumnSums` over a total weight."""
    mean = sums[:, 0] / total
    squares = sums[:, 1] - sums[:, 0] * mean
    squares[squares < _ROUNDING * sums[:, 1]] = 0
    return Moments(total, mean, squares, np.zeros(len(mean), bool))
