"""The training data as the solvers see it: partitions, reached through a few operations."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from ..kernels.numbers import Array, indices
from ..objective.loss import Loss
from ..objective.targets import ConstantModel, Stacked, Sums
from .base import Selection
from .columns import Columns, Moments
from .partition import Batch, Partition, Rows

T = TypeVar("T")

# Within these bytes, a sparse batch's entries can be counted in 32 bits.
_MAX_BUDGET = 2**33


class Extent(NamedTuple):
    """The size of a partition."""

    n_rows: int
    weight: float
    squared_weight: float
    n_stored: int
    read_cost: float
    is_sparse: bool
    index_bytes: int
    offset: Array | None

    @classmethod
    def of(cls, partition: Partition) -> Self:
        X, (_, weights, offset) = partition.X, partition.targets
        sums = float(weights.sum()), float(weights @ weights)
        shift = None if offset is None else weights @ offset
        return cls(
            X.shape[0],
            *sums,
            X.n_stored,
            X.read_cost(),
            X.is_sparse,
            X.index_bytes,
            shift,
        )


class Dataset(ABC):
    """Partitions of rows. A storage says how functions reach them; the rest is written here.

    It begins with the caller's labels and weights. `encode` and then `describe` ready it.

    Attributes
    ----------
    budget
        The bytes that a batch may take, and a Newton matrix too.
    reserve
        Those that a batch may take if within the budget it would have fewer rows than columns.
    dtype
        The precision of X.
    n_effective
        Kish's effective number of rows: as many of equal weight would be as informative.
    offset_mean
        By output, or None if there are no offsets.
    read_cost
        The time to read X once.
    """

    columns: Columns

    # Enough targets for a median that serves as a starting point.
    _target_sample = 100_000

    def __init__(self, n_columns: int, dtype: np.dtype[Any], budget: float) -> None:
        self.n_columns, self.dtype, self.budget = n_columns, dtype, min(budget, _MAX_BUDGET)
        self.reserve = self.budget

    @abstractmethod
    def map(self, function: Callable[..., T], *arguments: Sequence[Any]) -> list[T]:
        """Call `function` on every partition, with that partition's item of each of `arguments`."""

    @abstractmethod
    def _reduce(self, function: Callable[[Partition], T], merge: Callable[[T, T], T]) -> T:
        """Merge the results of `function` on all partitions, in a fixed order."""

    @abstractmethod
    def _transform(self, function: Callable[[Partition], Partition]) -> None:
        """Replace every partition by its image."""

    def encode(self, function: Callable[[Partition], Partition]) -> None:
        """Apply a function that makes the targets numbers and the weights sum to one."""
        self._transform(function)
        self.measure()

    def measure(self) -> None:
        """Learn the sizes of the encoded partitions."""
        extents = zip(*self.map(Extent.of), strict=True)
        sizes, weights, squares, stored, read_cost, is_sparse, index_bytes, offsets = extents
        if len(set(is_sparse)) > 1:
            raise TypeError(
                "X mixes dense and sparse blocks; make them alike, as with "
                "X.map_blocks(scipy.sparse.csr_matrix)."
            )
        self._sizes, self._weights = np.array(sizes), np.array(weights)
        self.n_rows, self.n_stored, self.read_cost = sum(sizes), sum(stored), sum(read_cost)
        self.n_effective = 1 / sum(squares)
        self.density = self.n_stored / (self.n_rows * self.n_columns)
        self.is_sparse, self._index_bytes = is_sparse[0], index_bytes[0]
        self.offset_mean: Array | None = None if offsets[0] is None else np.sum(offsets, axis=0)

    def entry_bytes(self, dtype: type) -> int:
        """Return what a copy in this precision takes per stored entry."""
        return int(np.dtype(dtype).itemsize + self._index_bytes)

    def row_entries(self, n_features: int) -> float:
        """Return about how many entries a row takes in a copy of so many columns."""
        return float(self.density * n_features)

    def moments(self) -> Moments:
        return self._reduce(Partition.moments, Moments.merge)

    def curved_moments(self, loss: Loss, coef: Array) -> tuple[Array, Array]:
        """Return the engine's columns' means and variances, weighted by the curvature at `coef`."""
        task = partial(Partition.curved_moments, loss=loss, coef=coef)
        weight, mean, squares, _ = self._reduce(task, Moments.merge)
        mean = mean if self.columns.center is None else mean - self.columns.center
        factor = 1 if self.columns.factor is None else self.columns.factor
        return mean * factor, squares / weight * factor**2

    def describe(self, columns: Columns) -> None:
        self.columns = columns
        self._transform(partial(replace, columns=columns))

    def spaced(self, function: Callable[[Partition], Array]) -> tuple[Array, Array]:
        """Return a value per row, for evenly spaced rows that have weight, and their weights."""
        stride = -(-self.n_rows // self._target_sample)
        values, weights = zip(*self.map(partial(_spaced, function, stride)), strict=True)
        return np.concatenate(values), np.concatenate(weights)

    def spaced_rows(self, size: int, selection: Selection) -> Batch:
        """Copy evenly spaced rows: at most `size`, and all if there are no more."""
        split = self._split(indices(0, self.n_rows, -(-self.n_rows // size)))
        return Batch.stack(self.map(partial(Partition.take, selection=selection), *split))

    def evaluate(self, loss: Loss, coef: Array) -> tuple[Sums, Array]:
        """Return the loss and its gradient, intercept last, from one pass over X."""
        totals, gradient = self._evaluate(loss, coef)
        return Sums.of(totals), gradient

    def evaluate_each(
        self, losses: Sequence[Loss], coefs: Sequence[Array]
    ) -> list[tuple[Sums, Array]]:
        """Evaluate each loss at its own coefficients, in one pass for all."""
        if (n := len(losses)) == 1:
            return [self.evaluate(losses[0], coefs[0])]
        totals, gradient = self._evaluate(Stacked(losses), np.hstack(coefs))
        gradients = np.ascontiguousarray(gradient.reshape(len(gradient), n, -1).swapaxes(0, 1))
        return list(zip(map(Sums.of, totals.reshape(n, -1)), gradients, strict=True))

    def _evaluate(self, loss: Loss | Stacked, coef: Array) -> tuple[Array, Array]:
        task = partial(Partition.evaluate, loss=loss, coef=coef)
        totals, gradient = self._reduce(task, _add_pairs)
        gradient[self.columns.blank] = 0
        return totals, np.ascontiguousarray(gradient)

    def sums(self, loss: Loss, coef: Array, with_offset: bool = True) -> Sums:
        """Return the loss alone; this is cheap where `coef` was the last to be evaluated."""
        totals = partial(Partition.totals, loss=loss, coef=coef, with_offset=with_offset)
        return Sums.of(self._reduce(totals, np.add))

    def without_offset(self, loss: Loss, coef: Array) -> ConstantModel:
        """Evaluate coefficients that are zero but for the intercept, in data with offsets."""
        assert self.offset_mean is not None
        gradient, product = self._reduce(partial(_without_offset, loss, coef), _add_pairs)
        gradient[self.columns.blank] = 0
        return ConstantModel(gradient[:-1], self.offset_mean, float(product))

    def cut(self, values: Array) -> list[Array]:
        """Cut a value per row into the partitions' parts."""
        return np.split(values, self._sizes.cumsum()[:-1])

    def _split(self, rows: Array) -> tuple[list[Array], list[Array]]:
        """Return, by partition, the distinct rows of uniform draws and their multiplicities."""
        distinct, multiplicity = np.sort(rows), np.full(len(rows), self.n_rows / len(rows))
        if (distinct[1:] == distinct[:-1]).any():
            distinct, counts = np.unique(rows, return_counts=True)
            multiplicity = counts * multiplicity[0]
        if len(self._sizes) == 1:
            return [distinct], [multiplicity]
        starts = self._sizes.cumsum() - self._sizes
        cuts = distinct.searchsorted(starts[1:])
        local = [part - start for part, start in zip(np.split(distinct, cuts), starts, strict=True)]
        return local, np.split(multiplicity, cuts)

    def rows(
        self,
        drawn: Array,
        loss: Loss,
        coef: Array,
        mean: Array | None,
        widen: Callable[[Array], Array],
    ) -> Rows:
        """Return rows that were drawn uniformly, repeats turning into weights; see `Rows.of`."""
        draw = partial(
            Partition.draw, loss=loss, coef=coef, copy=not isinstance(self, LocalDataset)
        )
        return Rows.of(self.map(draw, *self._split(drawn)), self.columns, mean, widen)

    def sample(
        self, size: int, loss: Loss, coef: Array, selection: Selection, rng: np.random.Generator
    ) -> Batch:
        """Draw about `size` rows by their importance at `coef`, or all if there are no more."""
        shares = (self._weights + self._sizes / self.n_rows) / 2
        sizes = self._sizes if size >= self.n_rows else np.maximum(np.rint(size * shares), 1)
        seeds = rng.integers(2**63, size=len(sizes)).tolist()
        draw = partial(Partition.sample, loss=loss, coef=coef, selection=selection)
        return Batch.stack(self.map(draw, sizes.astype(int).tolist(), seeds))


class LocalDataset(Dataset):
    """A single partition in this process, in memory or mapped from a file."""

    def __init__(self, partition: Partition, budget: float, reserve: float = 0) -> None:
        super().__init__(partition.X.shape[1], partition.X.dtype, budget)
        self.partition, self.reserve = partition, min(max(budget, reserve), _MAX_BUDGET)

    def map(self, function: Callable[..., T], *arguments: Sequence[Any]) -> list[T]:
        return [function(self.partition, *(items[0] for items in arguments))]

    def _reduce(self, function: Callable[[Partition], T], merge: Callable[[T, T], T]) -> T:
        return function(self.partition)

    def _transform(self, function: Callable[[Partition], Partition]) -> None:
        self.partition = function(self.partition)


def _spaced(
    function: Callable[[Partition], Array], stride: int, partition: Partition
) -> tuple[Array, Array]:
    rows = np.flatnonzero(partition.targets.weights)[::stride]
    return function(partition)[rows], partition.targets.weights[rows]


def _without_offset(loss: Loss, coef: Array, partition: Partition) -> tuple[Array, Array]:
    bare = partition.with_targets(offset=None)
    _, gradient = bare.evaluate(loss, coef)
    slope = loss.evaluate(bare.predictions(loss, coef), bare.targets).slope
    return gradient, (slope * partition.targets.offset).sum()


def _add_pairs(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
    return a[0] + b[0], a[1] + b[1]
