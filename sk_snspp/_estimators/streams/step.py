"""One chunk's step, posed in the columns that it may change."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._engine.losses import Loss, Response, Targets
from ..._engine.matrices import Columns, Matrix, Moments, Selection
from ..._engine.matrices.columns import LARGEST
from ..._engine.penalties import Penalty
from ..._engine.runtime.clock import Clock
from ..._engine.runtime.numbers import EPS, Array, indices
from ..._engine.streams.chunk import Chunk, Compact, Frame
from ..._engine.streams.ledger import Ledger
from ..._inputs.arrays import name_non_finite
from ..._inputs.features import Features
from ..._inputs.loading import memory_budget
from ..family import penalty_of, too_large

# A variance below this share of the mean square is the rounding of a constant.
_ROUNDING = 1e-13
# A mean loss of this many times its natural size shows a wild row.
_WILD = 1e6


class Model(NamedTuple):
    """Some features, and their coefficients with the intercept last."""

    support: Array
    coef: Array

    def about(self, center: Array | None, sign: int = 1) -> "Model":
        """Return the same model of the columns less a centre; a `sign` of -1 undoes that."""
        if center is None:
            return self
        intercept = self.coef[-1] + sign * center[self.support] @ self.coef[:-1]
        return Model(self.support, np.vstack([self.coef[:-1], intercept]))


class Step:
    """Rows in the coordinates of a step, whose columns are standardised by running moments.

    Attributes
    ----------
    features
        The columns that the step may change: all of them, or for sparse rows and a diagonal ledger
        those that the rows touch or that are `wanted`.
    sums
        The rows' own part of the ledger's sums, for those features.
    """

    def __init__(
        self,
        X: Matrix,
        ledger: Ledger,
        wanted: Array,
        params: Mapping[str, Any],
        given: Features,
        weights: Array,
    ) -> None:
        self.ledger, self._params, self._given = ledger, params, given.finite()
        self._intercept, self.n_columns = bool(params["fit_intercept"]), X.shape[1]
        self._unit_penalty = self._penalty(1.0)
        self._X, features = Compact.of(X, None if ledger.is_whole else wanted, self._unit_penalty)
        self._places = indices(len(features))
        if given.weights is not None:
            self._places = self._places[np.isfinite(given.weights[features])]
        center = None if ledger.center is None else ledger.center[features]
        self.sums = self._X.moments(weights, 0, center)[self._places]
        self.features = features[self._places]
        self.center = np.zeros(len(self._places)) if center is None else center[self._places]
        is_sound = self.sums[:, 1] <= LARGEST**2 * weights.sum()
        # A NaN shows in the sums, unless its column is excluded.
        if not is_sound.all() or len(self._places) < len(features):
            name_non_finite(X.values, "X")
        if not is_sound.all():
            raise too_large(self.features[np.argmin(is_sound)])

    def _penalty(self, alpha: float) -> Penalty:
        ratio = float(self._params["l1_ratio"])
        return penalty_of(self._given, self._params["group_ratio"], alpha, ratio)

    def pose(
        self,
        targets: Targets,
        sums: Array,
        total: float,
        weight: float,
        n_outputs: int,
        clock: Clock,
    ) -> None:
        """Copy the rows, given the `sums` over a `total` weight; `weight` divides the objective."""
        mean = sums[:, 0] / total
        squares = sums[:, 1] - sums[:, 0] * mean
        squares[squares < _ROUNDING * sums[:, 1]] = 0
        moments = Moments(total, mean, squares, np.zeros(len(mean), bool))
        columns = Columns.of(moments, intercept=self._intercept, centered=False)
        columns = columns.standardized(moments) if self._params["standardize"] else columns
        # The penalty is that of the coefficients times `scale`.
        self.scale = 1 / self._unit_penalty.take(self.features).common(columns.spread)
        factor = self.scale if columns.factor is None else self.scale * columns.factor
        if (signs := self._given.signs) is not None and len(signs) == self.n_columns:
            factor = np.where(signs[self.features] < 0, -factor, factor)
        rows, ones = self.features, np.ones(int(self._intercept))
        rows = np.append(rows, self.n_columns) if self._intercept else rows
        self.frame = Frame(rows, np.append(factor, ones), weight)
        selection = Selection(self._places, self.center, factor, self._intercept, float)
        targets = targets._replace(weights=targets.weights / weight)
        self.chunk = Chunk(
            self._X,
            targets,
            selection,
            n_outputs,
            memory_budget(),
            clock,
            bool(self.ledger.sums[self.features].any()),
        )

    def reach(self, weights: Array) -> Array:
        """Return each column's mean square in the frame, over the rows in which it stands out.

        That is about its variance for a measurement, and one for a dummy however rare.
        """
        X = self._X
        if X.is_sparse:
            counts = np.bincount(X.flat_rows()[1], minlength=X.shape[1])
        else:
            counts = np.minimum(X.count_nonzero(), (X.array > X.array.min(axis=0)).sum(axis=0))
        squares = self.sums[:, 1] / weights.mean() / counts[self._places].clip(1)
        return np.append(squares, np.ones(int(self._intercept))) * self.frame.factor**2

    def penalty(self, alpha: float, loss: Loss | None = None) -> Penalty:
        """Return the penalty in the frame, with the loss's factors if it is given."""
        penalty = self._penalty(alpha)
        if loss:
            kernel = loss.kernel
            penalty = penalty.times(kernel.linear_factor, kernel.quadratic_factor)
        return penalty.restricted(self.features, self._intercept, self.scale)

    def in_frame(self, model: Model) -> Array:
        coef = np.zeros((len(self.frame.rows), model.coef.shape[1]))
        places, is_used = _found(self.features, model.support)
        coef[: len(places)][is_used] = model.coef[places[is_used]]
        coef[len(self.features) :] = model.coef[-1]
        return coef / self.frame.factor[:, None]

    def start(self, loss: Loss, coef: Array) -> Array:
        """Return a point near `coef` with the right signs, from which Newton's method is quick.

        It would come down an exponential by one unit per iteration, so a wild row halves the start.
        """
        coef = coef if self._given.signs is None else self.penalty(0).prox(coef, 1)
        if loss.smoothness == math.inf:
            limit, n = (
                _WILD * loss.kernel.size * self.chunk.batch.targets.weights.sum(),
                len(self.features),
            )
            while coef[:n].any() and not self.chunk.response(loss, coef).totals[0] < limit:
                half = coef[:n] / 2
                coef = np.vstack([half * (np.abs(half) > EPS), coef[n:]])
        return coef

    def model(self, coef: Array, before: Model | None = None) -> Model:
        """Return the model, in which the other features stay as they were `before`."""
        coef, n = coef * self.frame.factor[:, None], len(self.features)
        used = coef[:n].any(axis=1).nonzero()[0]
        intercept = coef[n:] if self._intercept else np.zeros((1, coef.shape[1]))
        support, coef = self.features[used], np.vstack([coef[used], intercept])
        if before is None:
            return Model(support, coef)
        places, was_used = _found(self.features, before.support)
        is_idle = np.ones(len(before.support), bool)
        is_idle[places[was_used]] = False
        support = np.concatenate([before.support[is_idle], support])
        # A stable sort merges two sorted runs in linear time.
        order = support.argsort(kind="stable")
        coef = np.concatenate([before.coef[:-1].compress(is_idle, axis=0), coef])
        return Model(support[order], coef.take(np.append(order, -1), axis=0))

    def check(self, coef: Array, response: Response) -> None:
        """Raise a ValueError, before anything is kept, for a step that overflowed."""
        if not (np.isfinite(coef).all() and np.isfinite(response.totals[0])):
            raise ValueError("The step on this chunk overflowed; look for extreme values in it.")

    def typical_slope(self, loss: Loss) -> float:
        """Return the scale against which a gradient counts as small."""
        return math.sqrt(loss.kernel.size) / loss.unit


def _found(features: Array, support: Array) -> tuple[Array, Array]:
    """Return the features' places in a sorted support, and which of them are in it."""
    places = support.searchsorted(features)
    return places, np.append(support, -1)[places] == features
