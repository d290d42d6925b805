"""From checked arrays to a `Dataset` in this process."""

from typing import Any

import numpy as np
from sklearn import get_config

from .._engine.data import LocalDataset, Partition
from .._engine.matrices import as_matrix
from .._engine.runtime.numbers import Array

_ONE = np.ones(1).tobytes()


def as_partition(X: Any, y: Array, weights: Array | None) -> Partition:
    """Wrap checked arrays; absent weights are ones that take no memory."""
    ones = np.ndarray(len(y), float, _ONE, strides=(0,))
    return Partition(as_matrix(X), y, ones if weights is None else weights)


def local_dataset(X: Any, y: Array, weights: Array | None) -> LocalDataset:
    """Wrap checked arrays, with their memory budget."""
    partition = as_partition(X, y, weights)
    # Data that fits in memory leaves room for a share of itself; a mapped file need not.
    room = 0 if _is_mapped(X) else partition.X.nbytes / 2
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
    array = X if isinstance(X, np.ndarray) else X.data
    while isinstance(array, np.ndarray) and not isinstance(array, np.memmap):
        array = array.base
    return isinstance(array, np.memmap)
