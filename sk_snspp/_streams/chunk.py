"""A chunk's rows in the columns that a step may change, and the implicit step on them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from .._engine.kernels.clock import Clock
from .._engine.kernels.common import Watch
from .._engine.kernels.numbers import Array, indices
from .._engine.matrices import as_matrix
from .._engine.matrices.base import Matrix, Selection
from .._engine.matrices.in_place_design import InPlaceDesign
from .._engine.matrices.partition import Batch
from .._engine.matrices.sparse import SparseMatrix, touched_columns
from .._engine.newton import Accuracy, design_of
from .._engine.newton.methods import Metric, PrimalNewton, Tuning
from .._engine.objective.loss import Loss, Response
from .._engine.objective.penalty import Penalty
from .._engine.objective.targets import Targets

# With this many entries per column, most columns are touched, and finding out which does not pay.
_ENTRIES_PER_COLUMN = 2


class Compact(NamedTuple):
    """Rows of X in some of its columns, the sorted `features`."""

    X: Matrix
    features: Array

    @classmethod
    def of(cls, X: Matrix, wanted: Array | None, widen: Callable[[Array], Array]) -> Self:
        """Keep `widen` of the columns that CSR rows touch or that are `wanted`; for None, all."""
        if wanted is None or not X.is_sparse or _ENTRIES_PER_COLUMN * X.shape[1] <= X.n_stored:
            return cls(X, indices(X.shape[1]))
        data, columns, indptr = X.flat_rows()
        listed = np.concatenate([columns, wanted, [0]], dtype=columns.dtype)
        features, places = touched_columns(listed, X.shape[1], widen)
        arrays, shape = (data, places[: len(columns)], indptr), (X.shape[0], len(features))
        return cls(as_matrix(sparse.csr_array(arrays, shape=shape)), features)


class Frame(NamedTuple):
    """The coordinates u of a step. Row `rows[j]` of the coefficients is `factor[j]` times u[j].

    Any intercept comes last. The step's objective is a sum over the rows, divided by `weight`.
    """

    rows: Array
    factor: Array
    weight: float


class BaseChunk(ABC):
    """A chunk's predictions and loss; both are cached for the last coefficients."""

    targets: Targets
    # Whether the last step ran out of iterations.
    is_unfinished = False
    _last: tuple[Array, Array] | None = None
    _answer: tuple[Loss, Array, Response] | None = None

    @abstractmethod
    def _predict(self, coef: Array) -> Array: ...

    def predictions(self, coef: Array) -> Array:
        if self._last is None or self._last[0] is not coef:
            self._last = coef, self._predict(coef)
        return self._last[1]

    def response(self, loss: Loss, coef: Array) -> Response:
        if self._answer is None or self._answer[0] is not loss or self._answer[1] is not coef:
            z = self.predictions(coef)
            self._answer = loss, coef, loss.positively_curved.evaluate(z, self.targets)
        return self._answer[2]


class Chunk(BaseChunk):
    """Rows in a frame's coordinates, with the primal Newton method on them.

    Attributes
    ----------
    in_place
        The rows as they came, if they are CSR in all of the frame's columns and have one output.
    """

    in_place: SparseMatrix | None = None

    def __init__(
        self,
        X: Matrix,
        targets: Targets,
        selection: Selection,
        n_outputs: int,
        tuning: Tuning,
        clock: Clock,
    ) -> None:
        self.targets, self._X, self._selection = targets, X, selection
        is_all = X.shape[1] == len(selection.columns) and n_outputs == 1 and X.n_stored > 0
        if is_all and isinstance(X, SparseMatrix) and X.by_rows:
            self.in_place = X
        self.design = (
            InPlaceDesign(X, selection, Watch(clock))
            if self.in_place
            else design_of(self.copy.X, n_outputs, clock, selection.intercept)
        )
        self.newton = PrimalNewton(self.design, targets, tuning)

    @cached_property
    def copy(self) -> Batch:
        """The rows, by columns."""
        copy = self._X.take(indices(self._X.shape[0]), self._selection)
        return Batch(copy, self.targets, self._selection.intercept)

    def _predict(self, coef: Array) -> Array:
        return self.design.predict(coef)

    def go_to(self, loss: Loss, penalty: Penalty, coef: Array, gradient: Array | None) -> None:
        """Start at `coef`, where the rows that are gone have this gradient."""
        self.newton.start(loss.positively_curved, penalty, coef, gradient)

    def step(self, metric: Metric, accuracy: Accuracy) -> Array:
        """Add a proximal term about the start, and minimise."""
        self.newton.use_metric(metric)
        self.newton.solve(math.inf, accuracy)
        self.is_unfinished = self.newton.is_unfinished
        self._last = self.newton.coefficients, self.newton.current_predictions
        return self._last[0]
