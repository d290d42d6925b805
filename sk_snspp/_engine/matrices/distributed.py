"""Partitions that Dask holds or computes."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import attrgetter
from typing import Any, TypeVar

import dask
import numpy as np
from dask.base import get_scheduler

from ..kernels.numbers import Array
from ..objective.targets import Targets
from . import as_matrix
from .dataset import Dataset
from .partition import Partition

T = TypeVar("T")


def submit(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return a delayed call. Dask searches the arguments for delayed values, but not `function`."""
    return dask.delayed(partial(_quietly, function), pure=False, name="sk_snspp")(*arguments)


def _quietly(function: Callable[..., T], *arguments: Any) -> T:
    with np.errstate(all="ignore"):
        return function(*arguments)


def on_cluster() -> bool:
    """Tell whether Dask's scheduler is that of a `distributed.Client`."""
    return hasattr(getattr(get_scheduler(), "__self__", None), "scheduler_info")


def hold(values: Sequence[Any]) -> list[Any]:
    """Keep delayed values on a cluster's workers, which can spill them and rebuild lost ones.

    A local scheduler could only keep them in memory, so there they are computed at each use.
    """
    return list(dask.persist(*values) if on_cluster() else values)


class Cell:
    """What a worker keeps of a partition, which is brought up to date as tasks reach it.

    A new value per transformation would make the cluster count X several times. For the same
    reason, X is left out if `lent` is the same memory, and each task brings that. What is
    lent may also be another cell, with what that one borrows.
    """

    # The targets, weights and cached values that a partition keeps for a row.
    _bytes_per_row = 5 * 8

    def __init__(self, partition: Partition, lent: Any = None) -> None:
        X, self._n_steps = partition.X, 0
        values = lent if isinstance(lent, np.ndarray) else getattr(lent, "data", None)
        self._borrows = isinstance(lent, tuple) or (
            isinstance(values, np.ndarray) and np.may_share_memory(values, X.values)
        )
        self._size = self._bytes_per_row * X.shape[0] + (0 if self._borrows else X.nbytes)
        self._keep(partition)

    def __sizeof__(self) -> int:
        return self._size

    def _keep(self, partition: Partition) -> None:
        self._partition = copy.copy(partition)
        if self._borrows:
            del self._partition.X

    def _restore(self, lent: Any) -> Partition:
        partition = copy.copy(self._partition)
        if self._borrows:
            partition.X = (
                lent[0]._restore(lent[1]).X if isinstance(lent, tuple) else as_matrix(lent)
            )
        return partition

    def reweighted(self, lent: Any, weights: Array) -> "Cell":
        """Return a cell of the same rows, which borrows their X."""
        return Cell(self._restore(lent).with_targets(weights=weights), (self, lent))

    def run(self, function: Callable[..., T], steps: Sequence[Any], lent: Any, *items: Any) -> T:
        partition = self._restore(lent)
        for step in steps[self._n_steps :]:
            partition = step(partition)
        result = function(partition, *items)
        self._n_steps = len(steps)
        self._keep(partition)
        return result


class DistributedDataset(Dataset):
    """Delayed cells, each with the block that it may borrow; an operation is a round of tasks."""

    # Results merged per task on their way to the client.
    _fan_in = 16

    def __init__(
        self, cells: Sequence[tuple[Any, Any]], n_columns: int, dtype: np.dtype[Any], budget: float
    ) -> None:
        super().__init__(n_columns, dtype, budget)
        self._cells, self._lent = hold([cell for cell, _ in cells]), [lent for _, lent in cells]
        self._steps: list[Any] = []
        self._expected: Sequence[float] = [math.nan] * len(cells)

    def _calls(self, function: Callable[..., Any], *arguments: Sequence[Any]) -> list[Any]:
        columns = self._cells, self._lent, self._expected, *arguments
        run = partial(_run, function)
        return [submit(run, self._steps, *items) for items in zip(*columns, strict=True)]

    def map(self, function: Callable[..., T], *arguments: Sequence[Any]) -> list[T]:
        return list(dask.compute(*self._calls(function, *arguments)))

    def _reduce(self, function: Callable[[Partition], T], merge: Callable[[T, T], T]) -> T:
        parts = self._calls(function)
        while len(parts) > 1:
            groups = (parts[at : at + self._fan_in] for at in range(0, len(parts), self._fan_in))
            parts = [submit(partial(reduce, merge), group) for group in groups]
        return parts[0].compute()

    def _transform(self, function: Callable[[Partition], Partition]) -> None:
        self._steps = [*self._steps, *hold([submit(partial(_identity, function))])]

    def measure(self) -> None:
        super().measure()
        self._expected = self._sizes.tolist()

    def gather_targets(self) -> Targets:
        """Bring the targets of all rows to this process, before they are encoded."""
        parts = self.map(attrgetter("targets"))
        self._sizes = np.array([len(part.y) for part in parts])
        self._expected = self._sizes.tolist()
        return Targets.stack(parts)

    def reweighted(self, weights: Array) -> "DistributedDataset":
        """Return the same X, uncopied, under other weights; this one must stay as it was given."""
        sources = zip(self._cells, self._lent, self.cut(weights), strict=True)
        cells = [(submit(Cell.reweighted, *source), source[:2]) for source in sources]
        return DistributedDataset(cells, self.n_columns, self.dtype, self.budget)


def _identity(value: T) -> T:
    return value


def _run(
    function: Callable[..., T],
    steps: Sequence[Any],
    cell: Cell,
    lent: Any,
    size: float,
    *items: Any,
) -> T:
    def checked(partition: Partition, *items: Any) -> T:
        if not math.isnan(size) and partition.n_rows != size:
            raise ValueError(
                f"A partition of X had {size} rows, and has {partition.n_rows} when it is computed "
                "again. Seed the random steps that make it, or call persist() first."
            )
        return function(partition, *items)

    return cell.run(checked, steps, lent, *items)
