"""Dask arrays and data frames in fits and predictions. Imported only when one is given."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import dask
import dask.array as da
import numpy as np

from .._engine.kernels.numbers import Array, indices
from .._engine.matrices.dataset import Dataset
from .._engine.matrices.distributed import Cell, DistributedDataset, on_cluster, submit
from .._engine.matrices.partition import Partition
from .dask_rows import blocks, match
from .loading import is_dask, memory_budget
from .table import Table


def template(X: Any) -> Any:
    """Return a row of zeros with the columns, and any column names, of X."""
    if not is_dask(X):
        raise TypeError(
            "y, sample_weight or offset is a Dask collection but X is not; compute them first."
        )
    if X.ndim != 2 or math.isnan(X.shape[1]) or X.shape[1] == 0:
        raise ValueError(f"Expected a 2D Dask collection with known columns; got shape {X.shape}.")
    row = np.zeros((1, X.shape[1]))
    if isinstance(X, da.Array):
        return row
    import pandas as pd

    return pd.DataFrame(row, columns=X.columns)


def distributed_dataset(table: Table, *, numeric: bool) -> DistributedDataset:
    """Return the partitions of X, with the rest cut to match."""
    X, (parts, sizes) = table.X, _matched(table)
    lent = blocks(X)[0] if _is_on_workers(X) else [None] * len(parts)
    cells = [
        (submit(partial(_cell, numeric), part, block), block)
        for part, block, size in zip(parts, lent, sizes, strict=True)
        if size
    ]
    return DistributedDataset(cells, X.shape[1], precision(X), memory_budget())


def _matched(table: Table) -> tuple[list[Any], list[float]]:
    parts, sizes = match(table.X, y=table.y, sample_weight=table.weights, offset=table.offset)
    if not any(sizes):
        raise ValueError("Found a Dask collection with 0 samples; at least 1 is required.")
    return parts, sizes


def _is_on_workers(X: Any) -> bool:
    """Whether the user has persisted the very row blocks that a fit reads."""
    if not (isinstance(X, da.Array) and X.numblocks[1] == 1 and on_cluster()):
        return False
    from distributed import futures_of

    return len(futures_of(X)) == len(X.__dask_graph__()) == X.npartitions


def _cell(numeric: bool, arrays: tuple[Any, ...], lent: Any) -> Cell:
    return Cell(Table(*arrays).checked(numeric=numeric).partition(), lent)


def precision(X: Any) -> np.dtype[Any]:
    """Return float32 if that is the type of all columns, else float64."""
    dtypes = [X.dtype] if isinstance(X, da.Array) else X.dtypes
    return np.dtype(np.float32 if all(dtype == np.float32 for dtype in dtypes) else float)


def map_rows(function: Callable[[Table], Array], table: Table, example: Array) -> Any:
    """Apply a function to every block, lazily; `example` is its result for a row."""
    if all(part is None for part in table[1:]):
        parts, sizes = blocks(table.X, optimize=True)
        parts = [[part] for part in parts]
    else:
        parts, sizes = _matched(table)
    apply, shape = partial(_on_table, function), example.shape[1:]
    pieces = [
        da.from_delayed(submit(apply, part), (size, *shape), meta=example[:0])
        for part, size in zip(parts, sizes, strict=True)
    ]
    return da.concatenate(pieces)


def _on_table(function: Callable[[Table], Any], arrays: Any) -> Any:
    return function(Table(*arrays))


def collect(function: Callable[[Table], tuple[Any, ...]], table: Table) -> tuple[Any, ...]:
    """Bring a function's arrays to this process, with the rows of all blocks joined."""
    parts, sizes = _matched(table)
    apply = partial(_on_table, function)
    results = dask.compute(
        *(submit(apply, p) for p, size in zip(parts, sizes, strict=True) if size)
    )
    columns = zip(*results, strict=True)
    return tuple(None if column[0] is None else np.concatenate(column) for column in columns)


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
