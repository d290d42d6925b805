"""Dask arrays and data frames as blocks of rows. Imported only when one is given."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._engine.common import Array
from .._engine.data import Partition
from .._engine.data.distributed import DistributedDataset, hold, submit
from .arrays import check_data
from .loading import as_partition, is_dask, memory_budget


def template(X: Any) -> Any:
    """Return a row of zeros with the columns, and any column names, of X."""
    if not is_dask(X):
        raise TypeError("y or sample_weight is a Dask collection but X is not; compute them first.")
    if X.ndim != 2 or math.isnan(X.shape[1]) or X.shape[1] == 0:
        raise ValueError(f"Expected a 2D Dask collection with known columns; got shape {X.shape}.")
    row = np.zeros((1, X.shape[1]))
    if isinstance(X, da.Array):
        return row
    import pandas as pd

    return pd.DataFrame(row, columns=X.columns)


def distributed_dataset(X: Any, y: Any, weights: Any, *, numeric: bool) -> DistributedDataset:
    """Return the partitions of X, with y and the weights cut to match."""
    parts, sizes = _row_blocks(X)
    if any(map(math.isnan, sizes)):
        parts = hold(parts)
        sizes = dask.compute(*(submit(_n_rows, part) for part in parts))
    if not any(sizes):
        raise ValueError("Found a Dask collection with 0 samples; at least 1 is required.")
    kept = [part for part, size in zip(parts, sizes, strict=True) if size]
    sizes = tuple(filter(None, sizes))
    columns = kept, _cut(y, sizes, "y"), _cut(weights, sizes, "sample_weight")
    check = partial(_checked_partition, numeric=numeric)
    partitions = [submit(check, *items) for items in zip(*columns, strict=True)]
    return DistributedDataset(partitions, X.shape[1], precision(X), memory_budget())


def _checked_partition(X: Any, y: Any, weights: Any, *, numeric: bool) -> Partition:
    return as_partition(*check_data(X, y, weights, numeric=numeric))


def precision(X: Any) -> np.dtype[Any]:
    """Return float32 if that is the type of all columns, else float64."""
    dtypes = [X.dtype] if isinstance(X, da.Array) else X.dtypes
    return np.dtype(np.float32 if all(dtype == np.float32 for dtype in dtypes) else float)


def map_rows(function: Callable[[Any], Array], X: Any) -> Any:
    """Apply a function of rows to every block, lazily."""
    example = function(np.zeros((1, X.shape[1]), precision(X)))
    pieces = [
        da.from_delayed(submit(function, part), (size, *example.shape[1:]), meta=example[:0])
        for part, size in zip(*_row_blocks(X), strict=True)
    ]
    return da.concatenate(pieces)


def _row_blocks(X: Any) -> tuple[list[Any], tuple[Any, ...]]:
    """Return the delayed blocks and their numbers of rows, which are NaN where unknown."""
    if not isinstance(X, da.Array):
        return X.to_delayed(), (math.nan,) * X.npartitions
    X = X.rechunk({1: -1}) if X.numblocks[1] > 1 else X
    return list(X.to_delayed().ravel()), X.chunks[0]


def _n_rows(part: Any) -> int:
    return int(part.shape[0])


def _cut(values: Any, sizes: tuple[int, ...], name: str) -> list[Any]:
    """Cut a value per row into blocks of the given sizes."""
    if values is None or np.isscalar(values):
        return [values] * len(sizes)
    if not is_dask(values):
        values = np.asarray(values)
    elif not isinstance(values, da.Array):
        # NumPy has no place for pandas' own dtypes, so the blocks are converted one by one.
        parts, _ = _row_blocks(values)
        lengths = dask.compute(*(submit(_n_rows, part) for part in parts))
        meta = np.asarray(values.head(0))
        values = da.concatenate(
            [
                da.from_delayed(submit(np.asarray, part), (length, *meta.shape[1:]), meta=meta)
                for part, length in zip(parts, lengths, strict=True)
            ]
        )
    elif math.isnan(values.shape[0]):
        values = values.copy().compute_chunk_sizes()
    if values.shape[0] != sum(sizes):
        raise ValueError(
            f"X and {name} have inconsistent numbers of samples: [{sum(sizes)}, {values.shape[0]}]"
        )
    if is_dask(values):
        return list(values.rechunk((sizes, *values.shape[1:])).to_delayed().ravel())
    return [values[start:stop] for start, stop in pairwise(np.cumsum([0, *sizes]))]
