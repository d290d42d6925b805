"""A chunk's rows in the columns that a step may change, and the implicit step on them."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..data import Batch
from ..kernels.sparse import renumber
from ..losses import Loss, Response, Targets
from ..matrices import Matrix, Selection, as_matrix
from ..newton import Experience, Metric, primal_newton
from ..penalties import Penalty
from ..runtime.clock import Clock
from ..runtime.numbers import Array, indices

# With this many entries per column, most columns are touched, and finding out which does not pay.
_ENTRIES_PER_COLUMN = 2


class Compact(NamedTuple):
    """Rows of X in some of its columns, the sorted `features`."""

    X: Matrix
    features: Array

    @classmethod
    def of(cls, X: Matrix, wanted: Array | None, penalty: Penalty) -> Self:
        """Keep the groups that CSR rows touch or that are `wanted`; for None, all columns."""
        if wanted is None or not X.is_sparse or _ENTRIES_PER_COLUMN * X.shape[1] <= X.n_stored:
            return cls(X, indices(X.shape[1]))
        data, columns, indptr = X.flat_rows()
        touched, places = renumber(np.concatenate([columns, wanted, [0]], dtype=columns.dtype))
        order, ranks = touched.argsort(), np.empty(len(touched), places.dtype)
        features = penalty.whole_groups(ordered := touched[order])
        ranks[order] = (
            indices(len(order)) if features is ordered else features.searchsorted(ordered)
        )
        places = ranks[places[: len(columns)]]
        shape = X.shape[0], len(features)
        return cls(as_matrix(sparse.csr_array((data, places, indptr), shape=shape)), features)


class Frame(NamedTuple):
    """The coordinates u of a step. Row `rows[j]` of the coefficients is `factor[j]` times u[j].

    Any intercept comes last. The step's objective is a sum over the rows, divided by `weight`.
    """

    rows: Array
    factor: Array
    weight: float


class Chunk:
    """Rows copied in a frame's coordinates, with Newton's method on them."""

    def __init__(
        self,
        X: Matrix,
        targets: Targets,
        selection: Selection,
        n_outputs: int,
        budget: float,
        clock: Clock,
        has_past: bool,
    ) -> None:
        copy = X.take(indices(X.shape[0]), selection)
        self.batch = Batch(copy, targets, selection.intercept)
        # Against the curvature of many rows, all zeros that want to may enter at once.
        room = copy.shape[1] * n_outputs * has_past
        self.newton = primal_newton(self.batch, n_outputs, Experience(budget, room), clock)
        self._last: tuple[Array, Array] | None = None

    def predictions(self, coef: Array) -> Array:
        if self._last is None or self._last[0] is not coef:
            self._last = coef, self.batch.X.matvec(coef)
        return self._last[1]

    def response(self, loss: Loss, coef: Array) -> Response:
        return loss.positively_curved.evaluate(self.predictions(coef), self.batch.targets)

    def go_to(self, loss: Loss, penalty: Penalty, coef: Array, gradient: Array | None) -> None:
        """Start at `coef`, where the rows that are gone have this gradient."""
        self.newton.start(loss.positively_curved.kernel, penalty, coef, gradient)

    def step(self, metric: Metric, goal: float, least_gain: float = 0) -> Array:
        """Add a proximal term about the start, and minimise as `PrimalNewton.solve` does."""
        self.newton.use_metric(metric)
        self.newton.solve(math.inf, goal, least_gain)
        return self.newton.coefficients
