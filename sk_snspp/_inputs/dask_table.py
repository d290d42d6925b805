"""A table whose X stays with Dask, for a search. Imported only when one is given."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from .._engine.data.dataset import Dataset
from .._engine.data.distributed import DistributedDataset
from .._engine.data.partition import Partition
from .._engine.runtime.numbers import Array, indices
from .table import Table


@dataclass(frozen=True)
class _RemoteRows:
    """Stands for some rows of X, by their numbers among all `n_rows`."""

    data: DistributedDataset
    n_rows: int
    rows: Array


class DaskTable(Table):
    """Only y, weights and offsets are in this process. A row of X is left out by a zero weight."""

    @classmethod
    def of(cls, data: DistributedDataset, is_weighted: bool) -> Self:
        y, weights, offset = data.gather_targets()
        X = _RemoteRows(data, len(y), indices(len(y)))
        return cls(X, y, np.array(weights) if is_weighted else None, offset)

    def _rows_of_X(self, rows: Array) -> Any:
        return replace(self.X, rows=self.X.rows[rows])

    @property
    def for_splitter(self) -> Array:
        return np.empty((len(self.y), 0))

    def dataset(self) -> Dataset:
        weights = np.bincount(self.X.rows, self.weights, self.X.n_rows).astype(float)
        data: DistributedDataset = self.X.data
        return data.reweighted(weights)

    def total(self, function: Callable[[Table], Array]) -> Array:
        places = np.full(self.X.n_rows, -1)
        places[self.X.rows] = indices(len(self.y))
        parts, beside = self.X.data.cut(places), Table(None, *self[1:])
        rows = [np.flatnonzero(part >= 0) for part in parts]
        tables = [beside.take(part[part >= 0]) for part in parts]
        return np.asarray(sum(self.X.data.map(partial(_on_rows, function), tables, rows)))


def _on_rows(
    function: Callable[[Table], Array], partition: Partition, beside: Table, rows: Array
) -> Array | float:
    return function(beside._replace(X=partition.X.row_array(rows))) if len(rows) else 0.0
