"""One chunk's step, posed in the columns that it may change."""

import copy
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from ..._engine.kernels.sets import common_places
from ..._engine.losses import Loss, Response, Targets
from ..._engine.matrices import Columns, Matrix, Moments, Selection
from ..._engine.matrices.columns import LARGEST
from ..._engine.newton import Experience
from ..._engine.penalties import Penalty
from ..._engine.runtime.clock import Clock
from ..._engine.runtime.numbers import EPS, Array, indices
from ..._engine.streams.chunk import Chunk, Compact, Frame
from ..._engine.streams.ledger import ColumnSums
from ..._inputs.arrays import name_non_finite
from ..._inputs.features import Features
from ..._inputs.loading import memory_budget
from ..family import penalty_of, too_large

# A variance below this share of the mean square is the rounding of a constant.
_ROUNDING = 1e-13
# A mean loss of this many times its natural size shows a wild row.
_WILD = 1e6
# With this many features per one in the support, it pays to spare Newton's method the others.
_FEATURES_PER_SUPPORT = 10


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


class Touched:
    """Rows in the columns that their step may change.

    Attributes
    ----------
    features
        Those columns: all of them, or for sparse rows without a whole ledger those that the rows
        touch or that are `wanted`.
    places
        Where they are in `X`, which may also have columns that are excluded.
    sums, earlier
        Their `ColumnSums` in these rows, and in those that are `gone`.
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
        self.unit_penalty = self.penalty(1.0)
        self.X, features = Compact.of(X, None if gone.is_whole else wanted, self.unit_penalty)
        center = None if gone.center is None else gone.center[features]
        self.sums = self.X.moments(weights, 0, center)
        self.features, self.places = features, indices(len(features))
        self.center = np.zeros(len(features)) if center is None else center
        if given.weights is not None:
            self.places = kept = np.flatnonzero(np.isfinite(given.weights[features]))
            self.features, self.sums = features[kept], self.sums[kept]
            self.center = self.center[kept]
        is_sound = self.sums[:, 1] <= LARGEST**2 * weights.sum()
        # A NaN shows in the sums, unless its column is excluded.
        if not is_sound.all() or len(self.places) < len(features):
            name_non_finite(X.values, "X")
        if not is_sound.all():
            raise too_large(self.features[np.argmin(is_sound)])
        self.earlier = gone.sums_in(self.features)

    def narrowed(self, kept: Array) -> Self:
        """Return the same rows in the features at some places in `features`."""
        narrow = copy.copy(self)
        for name in "features", "places", "center", "sums", "earlier":
            setattr(narrow, name, getattr(self, name).take(kept, axis=0))
        return narrow

    def is_mostly_zero(self, support: Array) -> bool:
        """Whether the penalty will leave most features at zero, to judge by a recent support."""
        is_few = _FEATURES_PER_SUPPORT * len(support) < len(self.features)
        return is_few and self.params["l1_ratio"] > 0

    def penalty(self, alpha: float) -> Penalty:
        """Return the penalty of all columns."""
        ratio = float(self.params["l1_ratio"])
        return penalty_of(self.given, self.params["group_ratio"], alpha, ratio)


class Step:
    """The rows in the step's coordinates: columns standardised by running moments.

    Those come from the `sums` over a `total` weight, and `weight` divides the objective.
    `mostly_moves` is as in `Chunk`.
    """

    def __init__(
        self,
        touched: Touched,
        targets: Targets,
        sums: Array,
        total: float,
        weight: float,
        n_outputs: int,
        clock: Clock,
        mostly_moves: bool,
    ) -> None:
        self.touched, self.features = touched, touched.features
        self._intercept, self._signs = bool(touched.params["fit_intercept"]), touched.given.signs
        moments = running_moments(sums, total)
        columns = Columns.of(moments, intercept=self._intercept, centered=False)
        columns = columns.standardized(moments) if touched.params["standardize"] else columns
        # The penalty is that of the coefficients times `scale`.
        self.scale = 1 / touched.unit_penalty.take(self.features).common(columns.spread)
        factor = self.scale if columns.factor is None else self.scale * columns.factor
        if self._signs is not None and len(self._signs) == touched.n_columns:
            factor = np.where(self._signs[self.features] < 0, -factor, factor)
        rows, ones = self.features, np.ones(int(self._intercept))
        rows = np.append(rows, touched.n_columns) if self._intercept else rows
        self.frame = Frame(rows, np.append(factor, ones), weight)
        selection = Selection(touched.places, touched.center, factor, self._intercept, float)
        targets = targets._replace(weights=targets.weights / weight)
        # Against the curvature of many rows, all zeros that want to may enter at once.
        room = len(rows) * n_outputs * bool(touched.earlier.any())
        known = Experience(memory_budget(), room)
        self.chunk = Chunk(touched.X, targets, selection, n_outputs, known, clock, mostly_moves)

    def reach(self, weights: Array) -> Array:
        """Return each column's mean square in the frame, over the rows in which it stands out.

        That is about its variance for a measurement, and one for a dummy however rare.
        """
        X, places = self.touched.X, self.touched.places
        if X.is_sparse:
            counts = self.chunk.design.shares()[: len(places)] * len(weights)
        else:
            above = (X.array > X.array.min(axis=0)).sum(axis=0)
            counts = np.minimum(X.count_nonzero(), above)[places]
        squares = self.touched.sums[:, 1] / weights.mean() / np.maximum(counts, 1)
        return np.append(squares, np.ones(int(self._intercept))) * self.frame.factor**2

    def penalty(self, alpha: float, loss: Loss | None = None) -> Penalty:
        """Return the penalty in the frame, with the loss's factors if it is given."""
        penalty = self.touched.penalty(alpha)
        if loss:
            kernel = loss.kernel
            penalty = penalty.times(kernel.linear_factor, kernel.quadratic_factor)
        return penalty.restricted(self.features, self._intercept, self.scale)

    def in_frame(self, model: Model) -> Array:
        coef = np.zeros((len(self.frame.rows), model.coef.shape[1]))
        here, there = common_places(self.features, model.support)
        coef[here] = model.coef.take(there, axis=0)
        coef[len(self.features) :] = model.coef[-1]
        return coef / self.frame.factor[:, None]

    def start(self, loss: Loss, coef: Array) -> Array:
        """Return a point near `coef` with the right signs, from which Newton's method is quick.

        It would come down an exponential by one unit per iteration, so a wild row halves the start.
        """
        coef = coef if self._signs is None else self.penalty(0).prox(coef, 1)
        if loss.smoothness == math.inf:
            limit, n = (
                _WILD * loss.kernel.size * self.chunk.targets.weights.sum(),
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
        support, coef = self.features[used], np.vstack([coef.take(used, axis=0), intercept])
        if before is None:
            return Model(support, coef)
        is_idle = np.ones(len(before.support), bool)
        is_idle[common_places(self.features, before.support)[1]] = False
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


def running_moments(sums: Array, total: float) -> Moments:
    """Return the moments of columns that have these `ColumnSums` over a total weight."""
    mean = sums[:, 0] / total
    squares = sums[:, 1] - sums[:, 0] * mean
    squares[squares < _ROUNDING * sums[:, 1]] = 0
    return Moments(total, mean, squares, np.zeros(len(mean), bool))
