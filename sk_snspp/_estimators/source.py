"""Training data on its way to the engine, as checked blocks of rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from scipy import sparse
from sklearn import get_config

from .._engine.common import Array
from .._engine.data import Dataset, LocalDataset, Partition
from .._engine.matrices import as_matrix
from .parameters import check_weights
from .validation import check_classes, check_features, check_targets, tally_classes

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Block:
    """Checked rows; `weights` is None where all are one."""

    X: Any
    y: Array
    weights: Array | None

    @classmethod
    def of(cls, X: Any, y: Any, weights: Any, *, numeric: bool, allow_empty: bool = False) -> Self:
        X = check_features(X, allow_empty=allow_empty)
        y = check_targets(y, X.shape[0], numeric=numeric)
        return cls(
            X, y, None if weights is None else check_weights(weights, len(y), "sample_weight")
        )

    def __getitem__(self, rows: Array) -> "Block":
        return Block(
            self.X[rows], self.y[rows], None if self.weights is None else self.weights[rows]
        )

    def __sizeof__(self) -> int:
        """Tell Dask that a block is costly to move."""
        return int((self.X.data if sparse.issparse(self.X) else self.X).nbytes)


class Source(Protocol):
    """Blocks of rows, here or elsewhere."""

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def each(self, function: Callable[[Block], T]) -> list[T]: ...

    def dataset(self, make_partition: Callable[[Block], Partition]) -> Dataset: ...


@dataclass(frozen=True)
class LocalSource:
    """A single block in this process."""

    block: Block

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.block.X.dtype)

    def each(self, function: Callable[[Block], T]) -> list[T]:
        return [function(self.block)]

    def dataset(self, make_partition: Callable[[Block], Partition]) -> Dataset:
        partition = make_partition(self.block)
        # Data that fits in memory leaves room for a share of itself; a mapped file need not.
        room = 0 if _is_mapped(self.block.X) else partition.X.nbytes / 2
        return LocalDataset(partition, max(memory_budget(), room))


def memory_budget() -> float:
    """Return the bytes that a batch may take: a quarter of scikit-learn's `working_memory`."""
    return float(get_config()["working_memory"]) * 2**20 / 4


def is_dask(*values: Any) -> bool:
    """Tell whether any of the values is a Dask collection, without importing Dask."""
    return any(hasattr(value, "__dask_graph__") for value in values)


def collected(values: Any) -> Any:
    """Bring a value per row to this process, if Dask holds it."""
    return values.compute() if is_dask(values) else values


def _is_mapped(X: Any) -> bool:
    array = X.data if sparse.issparse(X) else X
    while isinstance(array, np.ndarray) and not isinstance(array, np.memmap):
        array = array.base
    return isinstance(array, np.memmap)


def regression_data(source: Source) -> tuple[Dataset, float]:
    """Return the engine's data and the sum of the weights."""
    total = _checked_total(sum(source.each(_total_weight)))
    return source.dataset(partial(_regression_partition, total=total)), total


def classification_data(source: Source, class_weight: Any) -> tuple[Dataset, Array, Array]:
    """Return the engine's data, the classes that carry weight, and the weight of each."""
    found, tallies = zip(*source.each(_tally), strict=True)
    labels, totals = tally_classes(np.concatenate(found), np.concatenate(tallies))
    check_classes(labels)
    _checked_total(float(totals.sum()))
    factors = _class_factors(class_weight, labels, totals)
    totals = totals * factors
    kept = totals > 0
    if kept.sum() < 2:
        raise ValueError(
            "A classifier needs samples of at least 2 classes with positive weight, but the data "
            f"contains {'one class' if kept.any() else 'no class'}: {labels[kept].tolist()}."
        )
    factors /= _checked_total(float(totals.sum()))
    codes = np.maximum(kept.cumsum() - 1.0, 0)
    make_partition = partial(_classification_partition, labels=labels, codes=codes, factors=factors)
    return source.dataset(make_partition), labels[kept], totals[kept]


def _checked_total(total: float) -> float:
    if total == 0:
        raise ValueError("All sample weights are zero; at least one weight must be non-zero.")
    if not 1e-300 < total < np.inf:
        raise ValueError(f"The weights sum to {total:g}, which is out of range; rescale them.")
    return total


def _class_factors(class_weight: Any, labels: Array, totals: Array) -> Array:
    if class_weight is None:
        return np.ones(len(labels))
    if not isinstance(class_weight, Mapping):
        return np.where(totals > 0, totals.sum() / np.count_nonzero(totals) / totals, 0)
    # As in scikit-learn, a key that is no label is an error only if a label lacks its key too.
    missing = [label for label in labels.tolist() if label not in class_weight]
    if missing and len(labels) - len(missing) != len(class_weight):
        raise ValueError(f"The classes {missing} are not in class_weight, which has other keys.")
    factors = [class_weight.get(label, 1.0) for label in labels.tolist()]
    return check_weights(factors, len(labels), "class_weight")


def _total_weight(block: Block) -> float:
    return float(len(block.y) if block.weights is None else block.weights.sum())


def _tally(block: Block) -> tuple[Array, Array]:
    return tally_classes(block.y, block.weights)


def _regression_partition(block: Block, total: float) -> Partition:
    weights = np.ones(len(block.y)) if block.weights is None else block.weights
    return Partition(as_matrix(block.X), block.y, weights / total)


def _classification_partition(
    block: Block, labels: Array, codes: Array, factors: Array
) -> Partition:
    y = block.y
    found = (y == labels[1]).astype(np.intp) if len(labels) == 2 else labels.searchsorted(y)
    weights = factors.take(found)
    if block.weights is not None:
        weights *= block.weights
    return Partition(as_matrix(block.X), codes.take(found), weights)
