"""Rows that live together in one process, and the work that is done on them there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple, Self, cast

import numpy as np
from scipy import sparse

from ..kernels.numbers import Array, indices
from ..kernels.sets import draw
from ..objective.loss import Curvature, Loss, Slopes
from ..objective.targets import Stacked, Targets
from . import as_matrix
from .base import Matrix, Selection
from .columns import Columns, Moments
from .dense import DenseMatrix
from .sparse import SparseMatrix, touched_columns


class Batch(NamedTuple):
    """Rows with weights that make their sum estimate the mean over all rows.

    They are a copy by columns. If `intercept`, the last column is all ones.
    """

    X: Matrix
    targets: Targets
    intercept: bool = False

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        X, targets, intercepts = zip(*parts, strict=True)
        return cls(X[0].stack(X), Targets.stack(targets), intercepts[0])


class Drawn(NamedTuple):
    """Rows of a partition in all columns: a copy, or else X itself and their numbers in it."""

    array: Any
    rows: Array | None
    targets: Targets
    predictions: Array


class _Visit(NamedTuple):
    """What a pass over X leaves behind per row, so that it need not be repeated."""

    coef: Array
    predictions: Array
    curvature: Array


def _traces(curvature: Curvature) -> Array:
    """Sum each row's diagonal; a single output takes no time."""
    return np.asarray(reduce(np.add, curvature.diagonal.T))


@dataclass(eq=False)
class Partition:
    """Rows of X with their targets and weights; the weights of all partitions sum to one.

    Coefficients end with a row for the intercept and refer to the centred columns. All state is
    a cache, so a partition that is lost can be built again.
    """

    X: Matrix
    targets: Targets
    columns: Columns | None = None
    _is_uneven: bool = field(default=False, init=False, repr=False)
    _visit: _Visit | None = field(default=None, init=False, repr=False)

    # A column whose centre is this many times its scale loses too many digits to implicit centring.
    _far = 1e3
    # This share of the mean curvature lets in rows that are flat now but may not be after the step.
    _curvature_floor = 0.2
    # A batch that errs by this factor in a column's mean square has too few of its telling rows.
    _most_distortion = 2

    @property
    def n_rows(self) -> int:
        return self.X.shape[0]

    def with_targets(self, **parts: Any) -> Self:
        return replace(self, targets=self.targets._replace(**parts))

    def moments(self) -> Moments:
        return self.X.column_moments(self.targets.weights)

    @cached_property
    def _far_columns(self) -> tuple[Array, Matrix] | None:
        """The columns that lie far from zero, and a centred copy of them."""
        if self.columns is None or self.columns.center is None:
            return None
        large = np.abs(self.columns.center) > self._far * self.columns.given_scale
        large[self.columns.blank] = False
        if not large.any():
            return None
        which = np.flatnonzero(large)
        selection = Selection(which, self.columns.center[which], np.ones(len(which)), False, float)
        return which, self.X.take(indices(self.n_rows), selection)

    def evaluate(self, loss: Loss | Stacked, coef: Array) -> tuple[Array, Array]:
        """Return the loss's totals and its gradient, from one pass over X."""
        assert self.columns is not None
        center, factor = self.columns.center, self.columns.factor
        shape = self.n_rows, coef.shape[1]
        visit = _Visit(coef, np.empty(shape), np.empty(self.n_rows))
        kept = np.empty(shape) if self._far_columns is not None else None
        w, base, explicit = coef[:-1], coef[-1], None
        if factor is not None:
            w = w * factor[:, None]
        if self._far_columns is not None:
            which, centered = self._far_columns
            explicit, w = centered.matvec(w[which]), w.copy()
            w[which] = 0
        if center is not None:
            base = base - center @ w

        def respond(rows: slice, products: Array) -> tuple[Array, Array]:
            predictions = np.add(products, base, out=visit.predictions[rows])
            if explicit is not None:
                predictions += explicit[rows]
            totals, slope, curvature = loss.evaluate(predictions, self.targets.take(rows))
            if curvature is not None:
                visit.curvature[rows] = _traces(curvature)
            if kept is not None:
                kept[rows] = slope
            return np.concatenate([totals, slope.sum(axis=0)]), slope

        def compiled() -> Slopes:
            rest = base if explicit is None else base + explicit[:, 0]
            return Slopes(cast(Loss, loss), self.targets, np.broadcast_to(rest, self.n_rows))

        sums, product = self.X.sweep(w, respond, compiled)
        self._visit = visit
        return sums[: -shape[1]], self._gradient(product, sums[-shape[1] :], kept)

    def gradient_of(self, slopes: Array) -> Array:
        """Return the gradient that belongs to some weighted slopes, intercept last."""
        return self._gradient(self.X.rmatvec(slopes), slopes.sum(axis=0), slopes)

    def _gradient(self, product: Array, mean_slope: Array, slopes: Array | None) -> Array:
        """Turn X.T times the slopes into the gradient; only far columns need the `slopes` again."""
        assert self.columns is not None
        if self.columns.center is not None:
            product -= self.columns.center[:, None] * mean_slope
        if self._far_columns is not None and slopes is not None:
            which, centered = self._far_columns
            product[which] = centered.rmatvec(slopes)
        if self.columns.factor is not None:
            product *= self.columns.factor[:, None]
        return np.concatenate([product, mean_slope[None]])

    def remember(self, coef: Array, predictions: Array, curvature: Curvature) -> None:
        """Note what a copy of the rows has shown, if it had them all, to save a pass over X."""
        if len(predictions) == self.n_rows:
            self._visit = _Visit(coef, predictions, _traces(curvature).copy())

    def _visited(self, loss: Loss, coef: Array) -> _Visit:
        visit = self._visit
        if visit is None or not (visit.coef is coef or np.array_equal(visit.coef, coef)):
            self.evaluate(loss, coef)
            return self._visited(loss, coef)
        return visit

    def predictions(self, loss: Loss, coef: Array) -> Array:
        return self._visited(loss, coef).predictions

    def curved_moments(self, loss: Loss, coef: Array) -> Moments:
        """Describe the columns with the rows' curvature at `coef` for their weights."""
        return self.X.column_moments(self._visited(loss, coef).curvature)

    def totals(self, loss: Loss, coef: Array, with_offset: bool) -> Array:
        """Return the loss's totals; X is not read if it was last evaluated at `coef`."""
        targets = self.targets if with_offset else self.targets._replace(offset=None)
        return loss.evaluate(self.predictions(loss, coef), targets).totals

    @cached_property
    def _squared_norms(self) -> Array:
        """The rows' squared norms over the standardised columns; zero for weightless rows."""
        assert self.columns is not None
        precision = self.columns.given_scale**-2.0
        precision[self.columns.blank] = 0
        return np.where(
            self.targets.weights > 0, self.X.moments(precision, 1, self.columns.center)[:, 1], 0
        )

    def _of_given(self, selection: Selection) -> Selection:
        """Return a selection of the problem's columns as one of the columns of X."""
        if self.columns is None or (factor := self.columns.factor_or_blank) is None:
            return selection
        return selection._replace(factor=selection.factor * factor[selection.columns])

    def share_in_place(self, features: Array) -> float:
        """Return about the share of the entries in some columns, or 0 if `in_place` cannot work."""
        X, is_plain = self.X, self._far_columns is None and self.targets.weights.all()
        if not (isinstance(X, SparseMatrix) and X.by_rows and is_plain):
            return 0
        return 1 if len(features) == X.shape[1] else X.share_of(features)

    def in_place(self, selection: Selection) -> tuple[Matrix, Selection]:
        """Return X and a selection of all its columns, through which to read it without a copy."""
        return self.X, self._of_given(selection)

    def take(self, rows: Array, multiplicity: Array | float, selection: Selection) -> Batch:
        selection, targets = self._of_given(selection), self.targets.take(rows, multiplicity)
        if not targets.weights.all():
            rows, targets = rows[targets.weights > 0], targets.take(targets.weights > 0)
        return Batch(self.X.take(rows, selection), targets, selection.intercept)

    def draw(self, rows: Array, multiplicity: Array, loss: Loss, coef: Array, copy: bool) -> Drawn:
        """Return some rows with their predictions at `coef`; they are copied only if need be."""
        rest = self.targets.take(rows, multiplicity), self.predictions(loss, coef)[rows]
        array = None if copy else self.X.row_array(None)
        return (
            Drawn(self.X.row_array(rows), None, *rest)
            if array is None
            else Drawn(array, rows, *rest)
        )

    def take_all(self, selection: Selection) -> Batch:
        return self.take(indices(self.n_rows), 1.0, selection)

    def sample(self, size: int, seed: int, loss: Loss, coef: Array, selection: Selection) -> Batch:
        """Draw about `size` rows, in proportion to their share of the Hessian's trace.

        The rows' norms take a pass over X. So they count only once a batch without them has failed.
        """
        weights = self.targets.weights
        if size >= self.n_rows or not weights.any():
            return self.take_all(selection)
        curvature = self._visited(loss, coef).curvature
        floor = self._curvature_floor * curvature.sum() / weights.sum() or 1.0
        uniforms = np.random.default_rng(seed).random(size)
        rows, multiplicity = np.empty(size, np.intp), np.empty(size)

        def drawn(norms: Array | None) -> Batch:
            n = draw(curvature, weights, norms, floor, uniforms, rows, multiplicity)
            return self.take(rows[:n], multiplicity[:n], selection)

        if isinstance(self.X, DenseMatrix) and not self._is_uneven:
            if self._is_faithful(batch := drawn(None), selection):
                return batch
            self._is_uneven = True
            del batch
        return drawn(self._squared_norms)

    def _is_faithful(self, batch: Batch, selection: Selection) -> bool:
        """Whether a batch has about the mean square of each column, rare or skewed as it may be."""
        assert self.columns is not None
        features, weights = selection.columns, batch.targets.weights
        squares = batch.X.moments(weights / weights.sum(), 0)[: len(features), 1]
        ratios = squares / (self.columns.scale[features] * selection.factor) ** 2
        return bool(((ratios > 1 / self._most_distortion) & (ratios < self._most_distortion)).all())


class Rows(NamedTuple):
    """Some rows of a matrix, whose columns stand for (x - center) * factor - mean in `features`.

    The centre applies to the stored entries, and the mean to all. `predictions` are those at the
    coefficients for which the rows were drawn.
    """

    X: Matrix
    rows: Array
    features: Array | slice
    center: Array | None
    factor: Array | None
    mean: Array | None
    targets: Targets
    predictions: Array

    @classmethod
    def of(
        cls,
        parts: Sequence[Drawn],
        columns: Columns,
        mean: Array | None,
        widen: Callable[[Array], Array],
    ) -> Self:
        """Join the partitions' rows, in `widen` of the columns where they may not be zero."""
        arrays, chosen, targets_by_part, values = zip(*parts, strict=True)
        targets, predictions = Targets.stack(targets_by_part), np.concatenate(values)
        X, rows = arrays[0], chosen[0]
        if rows is None:
            stack: Any = sparse.vstack if sparse.issparse(X) else np.vstack
            X, rows = X if len(parts) == 1 else stack(arrays), indices(len(predictions))
        features: Array | slice = slice(X.shape[1])
        if sparse.issparse(X) and mean is None:
            features, places = touched_columns(X.indices, X.shape[1], widen)
            X = sparse.csr_array(
                (X.data, places, X.indptr), shape=(len(predictions), max(len(features), 1))
            )
        center, factor = (
            None if v is None else v[features] for v in (columns.center, columns.factor_or_blank)
        )
        return cls(as_matrix(X), rows, features, center, factor, mean, targets, predictions)

    def gradient(self, slope: Array) -> Array:
        """Return X' slope, in all of its columns."""
        product = self.X.sum_rows(self.rows, slope)
        if self.center is not None:
            product -= np.outer(self.center, slope.sum(axis=0))
        if self.factor is not None:
            product *= self.factor[:, None]
        return product if self.mean is None else product - np.outer(self.mean, slope.sum(axis=0))

    def by_columns(self, columns: Array, intercept: bool) -> Matrix:
        """Copy some of its columns into a matrix stored by columns; a `mean` makes that dense."""
        center = np.zeros(len(columns)) if self.center is None else self.center[columns]
        factor = np.ones(len(columns)) if self.factor is None else self.factor[columns]
        copy = self.X.take(self.rows, Selection(columns, center, factor, intercept, float))
        if self.mean is None:
            return copy
        filled = copy.to_dense()
        filled[:, : len(columns)] -= self.mean[columns]
        return DenseMatrix(filled, by_rows=False)

    def by_rows(self, columns: Array) -> tuple[Matrix, Array, Array | None]:
        """Return the matrix, the rows and the factors of some dense columns without a centre."""
        if len(columns) == self.X.shape[1]:
            return self.X, self.rows, self.factor
        factor = None if self.factor is None else self.factor[columns]
        assert isinstance(self.X, DenseMatrix)
        return self.X.take_rows(self.rows, columns), indices(len(self.rows)), factor
