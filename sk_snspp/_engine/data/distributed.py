"""Partitions that Dask holds or computes."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, TypeVar

import dask
import numpy as np
from dask.base import get_scheduler

from .dataset import Dataset
from .partition import Partition

T = TypeVar("T")

# Results merged per task on their way to the client.
_FAN_IN = 16


def submit(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return a delayed call. Dask searches the arguments for delayed values, but not `function`."""
    return dask.delayed(partial(_quietly, function), pure=False, name="sk_snspp")(*arguments)


def _quietly(function: Callable[..., T], *arguments: Any) -> T:
    with np.errstate(all="ignore"):
        return function(*arguments)


def hold(values: Sequence[Any]) -> list[Any]:
    """Keep delayed values on a cluster's workers, which can spill them and rebuild lost ones.

    A local scheduler could only keep them in memory, so there they are computed at each use.
    """
    on_cluster = hasattr(getattr(get_scheduler(), "__self__", None), "scheduler_info")
    return list(dask.persist(*values) if on_cluster else values)


class DistributedDataset(Dataset):
    """Delayed partitions; each operation is one round of tasks."""

    def __init__(
        self, partitions: Sequence[Any], n_columns: int, dtype: np.dtype[Any], budget: float
    ) -> None:
        self._partitions = hold(partitions)
        super().__init__(n_columns, dtype, budget)

    def map(self, function: Callable[..., T], *arguments: Sequence[Any]) -> list[T]:
        calls = (
            submit(function, *items) for items in zip(self._partitions, *arguments, strict=True)
        )
        return list(dask.compute(*calls))

    def _reduce(self, function: Callable[[Partition], T], merge: Callable[[T, T], T]) -> T:
        parts = [submit(function, partition) for partition in self._partitions]
        while len(parts) > 1:
            groups = (parts[at : at + _FAN_IN] for at in range(0, len(parts), _FAN_IN))
            parts = [submit(partial(reduce, merge), group) for group in groups]
        return parts[0].compute()

    def _transform(self, function: Callable[[Partition], Partition]) -> None:
        self._partitions = hold([submit(function, partition) for partition in self._partitions])
