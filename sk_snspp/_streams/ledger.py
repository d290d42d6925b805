"""What is kept of the rows that are gone: their columns' sums, and a quadratic model of their loss.

Each chunk t is expanded to second order at the point w_t where its step landed:

    Q(w) = sum_t g_t' (w - w_t) + (w - w_t)' H_t (w - w_t) / 2.

The ledger holds Q's gradient at the current coefficients, and its Hessian H = sum_t H_t. For the
squared error, Q is the loss itself.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from .._engine.kernels import costs
from .._engine.kernels.numbers import Array, indices
from .._engine.matrices.base import Matrix
from .._engine.newton.methods import FullMetric, Metric
from .._engine.objective.loss import Loss
from .centering import first_center, subtract
from .chunk import Chunk, Compact, Frame
from .loops import add_outer_products, add_rows, capped_means, crowding

# H, a chunk's Hessian, and Newton's factor with its spare room.
_BYTES_PER_ELEMENT = 32
# Below this density, the pairs of a row's entries cost less than a dense outer product.
_PAIRED = (costs.MULTIPLY_ADD / costs.SPARSE_PAIR) ** 0.5
# The arrays are rescaled once their unit has decayed to this, long before they could overflow.
_LEAST_UNIT = 1e-30
# Under a diagonal, one rare feature may move its row's prediction by at most this many units, as
# at even odds.
_MOST_PULL = 2


@dataclass
class ColumnSums:
    """The weighted `sums` of each column less `center`, and of its squares.

    If the columns that are `centered` are listed, the centre of the others is zero.
    The sums are in multiples of `unit`, so that a decay need not touch them. A step changes them in
    place, once it has succeeded.
    """

    center: Array | None
    unit: float
    sums: Array
    centered: Array | None = field(default=None, kw_only=True)

    # Whether a step may move all coefficients, and not just those of the columns that it touches.
    is_whole: ClassVar[bool] = False

    @classmethod
    def of(cls, plain: Mapping[str, Any]) -> Self:
        """Take up the `vars` of one, which may have been loaded read-only."""
        arrays = ((name, v) for name, v in plain.items() if isinstance(v, np.ndarray))
        owned = {name: np.array(v, order="C") for name, v in arrays if not v.flags.carray}
        return cls(**{**plain, **owned})

    def decayed(self, factor: float) -> Self:
        unit = self.unit * factor
        if unit > _LEAST_UNIT:
            return replace(self, unit=unit)
        names = vars(self).keys() - {"center", "centered", "unit"}
        return replace(self, unit=1.0, **{name: unit * getattr(self, name) for name in names})

    def compact(self, X: Matrix, wanted: Array, widen: Callable[[Array], Array]) -> Compact:
        """Return new rows in the columns of their step. Dense ones are still to be centred."""
        if self.center is None or not X.is_sparse:
            return Compact.of(X, None if self.is_whole else wanted, widen)
        columns = indices(X.shape[1]) if self.centered is None else self.centered
        rows = Compact.of(X, None if self.is_whole else np.append(wanted, columns), widen)
        return subtract(rows, self.center, columns)

    def sums_in(self, features: Array) -> Array:
        return self.unit * self.sums.take(features, axis=0)

    def set_sums(self, features: Array, sums: Array) -> None:
        _put(self.sums, features, sums / self.unit)

    def add_sums(self, features: Array, sums: Array) -> None:
        add_rows(self.sums, features, sums, 1 / self.unit)

    def capped_means(
        self, features: Array, squares: Array, counts: Array, factor: float, cap: float
    ) -> Array:
        """Return factor squares / counts, but at most `cap` times any squares here; then a one."""
        return capped_means(self.sums, features, squares, counts, factor, cap * self.unit)


@dataclass
class Ledger(ColumnSums, ABC):
    """Adds Q, with a row per column of X and one for the intercept."""

    gradient: Array
    curvature: Array

    @staticmethod
    def empty(
        X: Matrix, weights: Array, n_outputs: int, intercept: bool, budget: float
    ) -> "Ledger":
        """Keep all of H if that fits the budget, beside the matrices of a step on these rows."""
        center, centered = first_center(X, weights) if intercept else (None, None)
        n_columns = X.shape[1]
        shape, order = (n_columns + 1, n_outputs), (n_columns + 1) * n_outputs
        parts = center, 1.0, np.zeros((n_columns, 2)), np.zeros(shape)
        if _BYTES_PER_ELEMENT * order * order <= budget:
            return WholeLedger(*parts, np.broadcast_to(0.0, (order, order)), centered=centered)
        return DiagonalLedger(*parts, np.zeros(shape), centered=centered)

    @staticmethod
    def stored(plain: Mapping[str, Any]) -> "Ledger":
        """Return `of` for the kind that these `vars` show."""
        is_diagonal = plain["curvature"].shape == plain["gradient"].shape
        return DiagonalLedger.of(plain) if is_diagonal else WholeLedger.of(plain)

    def gradient_in(self, frame: Frame) -> Array:
        return self.gradient.take(frame.rows, axis=0) * self._per_gradient(frame)

    def set_gradient(self, frame: Frame, gradient: Array) -> None:
        _put(self.gradient, frame.rows, gradient / self._per_gradient(frame))

    def _per_gradient(self, frame: Frame) -> Array:
        return frame.factor[:, None] * (self.unit / frame.weight)

    def _per_curvature(self, frame: Frame) -> Array:
        return frame.factor[:, None] * self._per_gradient(frame)

    @abstractmethod
    def metric(self, frame: Frame, damping: Array) -> Metric:
        """Return H in a frame's coordinates, plus a diagonal."""

    @abstractmethod
    def add(self, frame: Frame, chunk: Chunk, loss: Loss, slope: Array) -> None:
        """Add a chunk's Hessian at Newton's iterate, where its rows have these weighted slopes.

        A misfitted row can have a slope but no curvature, and would push the model away for ever.
        So its curvature is raised, and stays so in the chunk.
        """

    @abstractmethod
    def stiffen(self, frame: Frame, diagonal: Array) -> None:
        """Add to the diagonal of H."""

    def uncrowd(self, frame: Frame, chunk: Chunk, ridge: Array, coef: Array) -> None:
        """Add the `crowding` of a chunk just added at `coef`, which only a diagonal needs."""


@dataclass
class WholeLedger(Ledger):
    """`curvature` has the upper triangle of H, with a row per entry."""

    is_whole = True

    @property
    def _upper(self) -> Array:
        """The curvature. It gets its memory only here, since most refits of held rows need none."""
        if not self.curvature.flags.writeable:
            self.curvature = np.zeros(self.curvature.shape)
        return self.curvature

    def _places(self, frame: Frame) -> Array:
        n_outputs = self.gradient.shape[1]
        return (frame.rows[:, None] * n_outputs + indices(n_outputs)).ravel()

    def metric(self, frame: Frame, damping: Array) -> FullMetric:
        factor = frame.factor.repeat(self.gradient.shape[1]) * (self.unit / frame.weight) ** 0.5
        return FullMetric(damping, self._upper, self._places(frame), factor)

    def add(self, frame: Frame, chunk: Chunk, loss: Loss, slope: Array) -> None:
        chunk.newton.bound_curvature()
        if (X := chunk.in_place) and X.n_stored < _PAIRED * math.prod(X.shape):
            weights = chunk.newton.row_curvature[:, 0] * (frame.weight / self.unit)
            add_outer_products(*X.arrays, weights, self._upper)
        else:
            self.metric(frame, np.zeros(len(self._places(frame)))).add(chunk.newton.batch_hessian())

    def stiffen(self, frame: Frame, diagonal: Array) -> None:
        places = self._places(frame)
        self._upper[places, places] += (diagonal / self._per_curvature(frame)).ravel()


@dataclass
class DiagonalLedger(Ledger):
    """`curvature` is the diagonal of H, so a step leaves most columns as they are."""

    def metric(self, frame: Frame, damping: Array) -> Metric:
        stored = self.curvature.take(frame.rows, axis=0)
        return Metric(stored * self._per_curvature(frame) + damping)

    def add(self, frame: Frame, chunk: Chunk, loss: Loss, slope: Array) -> None:
        chunk.newton.bound_curvature()
        limit_pull(loss, slope, chunk.newton.row_curvature)
        self.stiffen(frame, chunk.newton.batch_diagonal())

    def stiffen(self, frame: Frame, diagonal: Array) -> None:
        self.add_curvature(frame.rows, diagonal / frame.factor[:, None] ** 2, frame.weight)

    def add_curvature(self, rows: Array, diagonal: Array, weight: float) -> None:
        """Do `stiffen` in the caller's units."""
        add_rows(self.curvature, rows, diagonal, weight / self.unit)

    def uncrowd(self, frame: Frame, chunk: Chunk, ridge: Array, coef: Array) -> None:
        whole = self.curvature.take(frame.rows, axis=0) * self._per_curvature(frame)
        whole += ridge[:, None]
        inverse = np.divide(coef != 0, whole, np.zeros(coef.shape), where=whole > 0)
        inverse[frame.rows == len(self.sums)] = 0
        if (extra := crowding(chunk.copy.X, chunk.newton.row_curvature, inverse)) is not None:
            self.stiffen(frame, extra)


def limit_pull(loss: Loss, slope: Array, curvature: Array) -> None:
    """Raise the rows' curvature, in place, to what a diagonal ledger needs of it."""
    if not loss.is_quadratic:
        np.maximum(curvature, np.abs(slope) / (_MOST_PULL * loss.unit), out=curvature)


def _put(array: Array, rows: Array, values: Array) -> None:
    """Do `array[rows] = values` with each row as one item, which is several times faster."""
    item = np.dtype((np.void, array.itemsize * array.shape[1]))
    array.view(item).put(rows, np.ascontiguousarray(values).view(item))
