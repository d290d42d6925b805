"""Dask arrays and data frames in fits and predictions. Imported only when one is given."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._engine.data.distributed import Cell, DistributedDataset, on_cluster, submit
from .._engine.runtime.numbers import Array
from .arrays import check_data
from .dask_rows import blocks, match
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
    parts, sizes = _matched(X, y, weights)
    lent = blocks(X)[0] if _is_on_workers(X) else [None] * len(parts)
    cells = [
        (submit(partial(_cell, numeric), part, block), block)
        for part, block, size in zip(parts, lent, sizes, strict=True)
        if size
    ]
    return DistributedDataset(cells, X.shape[1], precision(X), memory_budget())


def _matched(X: Any, y: Any, weights: Any) -> tuple[list[Any], list[float]]:
    parts, sizes = match(X, y=y, sample_weight=weights)
    if not any(sizes):
        raise ValueError("Found a Dask collection with 0 samples; at least 1 is required.")
    return parts, sizes


def _is_on_workers(X: Any) -> bool:
    """Whether the user has persisted the very row blocks that a fit reads."""
    if not (isinstance(X, da.Array) and X.numblocks[1] == 1 and on_cluster()):
        return False
    from distributed import futures_of

    return len(futures_of(X)) == len(X.__dask_graph__()) == X.npartitions


def _cell(numeric: bool, arrays: tuple[Any, Any, Any], lent: Any) -> Cell:
    return Cell(as_partition(*check_data(*arrays, numeric=numeric)), lent)


def precision(X: Any) -> np.dtype[Any]:
    """Return float32 if that is the type of all columns, else float64."""
    dtypes = [X.dtype] if isinstance(X, da.Array) else X.dtypes
    return np.dtype(np.float32 if all(dtype == np.float32 for dtype in dtypes) else float)


def map_rows(function: Callable[[Any], Array], X: Any) -> Any:
    """Apply a function of rows to every block, lazily."""
    example = function(np.zeros((1, X.shape[1]), precision(X)))
    pieces = [
        da.from_delayed(submit(function, part), (size, *example.shape[1:]), meta=example[:0])
        for part, size in zip(*blocks(X, optimize=True), strict=True)
    ]
    return da.concatenate(pieces)


def map_pairs(function: Callable[[Any, Any], Array], X: Any, y: Any) -> Any:
    """Apply a function of rows and their targets, with a number per row, lazily."""
    parts, sizes = _matched(X, y, None)
    pieces = [
        da.from_delayed(submit(partial(_on_pair, function), part), (size,), float)
        for part, size in zip(parts, sizes, strict=True)
    ]
    return da.concatenate(pieces)


def _on_pair(function: Callable[[Any, Any], Array], arrays: tuple[Any, ...]) -> Array:
    return function(*arrays[:2])


def collect(
    function: Callable[[Any], Array], X: Any, y: Any, weights: Any, *, numeric: bool
) -> tuple[Array, Array, Array | None]:
    """Bring a function of the rows to this process, with their targets and weights."""
    parts, sizes = _matched(X, y, weights)
    apply = partial(_with_targets, function, numeric)
    results = dask.compute(
        *(submit(apply, p) for p, size in zip(parts, sizes, strict=True) if size)
    )
    values, targets, found = zip(*results, strict=True)
    return (
        np.concatenate(values),
        np.concatenate(targets),
        None if weights is None else np.concatenate(found),
    )


def _with_targets(
    function: Callable[[Any], Array], numeric: bool, arrays: tuple[Any, Any, Any]
) -> tuple[Array, Array, Array | None]:
    X, y, weights = check_data(*arrays, numeric=numeric)
    return function(X), y, weights
