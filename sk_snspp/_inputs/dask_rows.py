"""Matching the rows of Dask collections. Imported only when one is given.

Dask optimises each collection apart, and so would run a step that they share, such as a shuffle,
once for each. Here X and its companions (y, weights and offsets) always come from one evaluation.
"""

import math
import re
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np

from .._engine.matrices.distributed import hold, submit
from .loading import is_dask

# The names of Dask's steps whose rows come out in the order in which they happen to arrive.
_UNORDERED = re.compile("diskshuffle|p2pshuffle|hashjoinp2p", re.IGNORECASE)


class Matched(NamedTuple):
    """Per partition, a delayed tuple of its rows of X and of each companion, and its row count."""

    parts: list[Any]
    sizes: list[float]


def blocks(collection: Any, optimize: bool = False) -> tuple[list[Any], list[float]]:
    """Return the delayed row blocks and their numbers of rows, which are NaN where unknown."""
    if not isinstance(collection, da.Array):
        parts = collection.to_delayed(optimize_graph=optimize)
        return parts, [math.nan] * len(parts)
    if max(collection.numblocks[1:], default=1) > 1:
        collection = collection.rechunk({1: -1})
    return list(collection.to_delayed(optimize_graph=optimize).ravel()), list(collection.chunks[0])


def match(X: Any, **companions: Any) -> Matched:
    """Cut the companions, which have a value per row or one for all, like X."""
    values = {name: _per_row(value) for name, value in companions.items()}
    lazy = {name: value for name, value in values.items() if is_dask(value)}
    in_memory = [name for name, value in values.items() if name not in lazy and np.ndim(value)]
    if not in_memory and (matched := _match_frames(X, values)):
        return matched

    parts, sizes = blocks(X, optimize=not lazy)
    others = {name: blocks(value) for name, value in lazy.items()}
    for name in [*lazy, *in_memory]:
        if _unordered_steps(parts) != _unordered_steps(others[name][0] if name in lazy else []):
            raise _unmatched(name)
    (parts, sizes), *measured = _with_sizes([(parts, sizes), *others.values()])
    others = dict(zip(others, measured, strict=True))

    columns = [parts]
    for name, value in values.items():
        if name in lazy or name in in_memory:
            pieces, lengths = others[name] if name in lazy else (value, None)
            columns.append(_recut(pieces, lengths, sizes, name))
        else:
            columns.append([value] * len(parts))
    return Matched([submit(_as_tuple, *items) for items in zip(*columns, strict=True)], sizes)


def _per_row(value: Any) -> Any:
    if is_dask(value):
        return value if getattr(value, "ndim", 0) else value.compute()
    return value if value is None or np.ndim(value) == 0 else np.asanyarray(value)


def _match_frames(X: Any, values: dict[str, Any]) -> Matched | None:
    """Optimise frames as one, which lets Dask read only the columns and rows that they need."""
    lazy = [value for value in values.values() if is_dask(value)]
    if any(isinstance(c, da.Array) or c.npartitions != X.npartitions for c in [X, *lazy]):
        return None
    steps = _unordered_steps(blocks(X)[0])
    if any(_unordered_steps(blocks(value)[0]) != steps for value in lazy):
        return None
    constants = [_Lazy if is_dask(value) else value for value in values.values()]
    parts = None
    # The optimiser may merge the partitions of one source and not those of another.
    with suppress(AssertionError):
        joined = X.map_partitions(
            _Joiner(constants), *lazy, meta=(None, object), enforce_metadata=False
        )
        parts = hold([submit(_unwrap, part) for part in joined.to_delayed()])
    if parts is None:
        return None
    lengths = dask.compute(*(submit(_lengths, part) for part in parts))
    if any(len(set(found)) > 1 for found in lengths):
        return None
    return Matched(parts, [found[0] for found in lengths])


class _Lazy:
    """Marks the place of a companion that Dask computes."""


class _Joiner:
    """Packs the partitions of several frames into one value, as a Series must hold it."""

    def __init__(self, constants: list[Any]) -> None:
        self._constants = constants

    def __call__(self, X: Any, *parts: Any) -> Any:
        import pandas as pd

        remaining = iter(parts)
        return pd.Series([(X, *(next(remaining) if c is _Lazy else c for c in self._constants))])


def _unwrap(series: Any) -> Any:
    return series.iloc[0]


def _as_tuple(*items: Any) -> tuple[Any, ...]:
    return items


def _lengths(items: tuple[Any, ...]) -> list[int]:
    return [item.shape[0] for item in items if np.shape(item)]


def _unordered_steps(parts: list[Any]) -> set[str]:
    graph = parts[0].__dask_graph__() if parts else {}
    names = {str(key[0] if isinstance(key, tuple) else key) for key in graph}
    return set(filter(_UNORDERED.search, names))


def _unmatched(name: str) -> ValueError:
    return ValueError(
        f"The rows of X and {name} cannot be matched: they do not come from the same shuffle, sort "
        "or merge, whose rows arrive in another order each time. Take both from one Dask data "
        "frame, or call persist() on it first."
    )


def _with_sizes(
    collections: list[tuple[list[Any], list[float]]],
) -> list[tuple[list[Any], list[float]]]:
    """Compute the sizes that are unknown, all in one go."""
    if not any(math.isnan(sum(sizes)) for _, sizes in collections):
        return collections
    parts = iter(hold([part for parts, _ in collections for part in parts]))
    held = [[next(parts) for _ in sizes] for _, sizes in collections]
    sizes = dask.compute(*([submit(_n_rows, part) for part in parts] for parts in held))
    return list(zip(held, sizes, strict=True))


def _n_rows(part: Any) -> int:
    return int(part.shape[0])


def _recut(parts: Any, lengths: list[float] | None, sizes: list[float], name: str) -> list[Any]:
    """Cut an array, or delayed blocks of the given lengths, into blocks of the given sizes."""
    total = len(parts) if lengths is None else sum(lengths)
    if total != sum(sizes):
        raise ValueError(
            f"X and {name} have inconsistent numbers of samples: [{sum(sizes)}, {total}]"
        )
    spans = list(pairwise(np.cumsum([0, *sizes]).tolist()))
    if lengths is None:
        return [parts[start:stop] for start, stop in spans]
    if lengths == sizes:
        return list(parts)
    ends, pieces = np.cumsum(lengths), []
    for start, stop in spans:
        first, last = ends.searchsorted([min(start + 1, total), stop]).tolist()
        offset = int(ends[first] - lengths[first])
        cut = partial(_joined, slice(start - offset, stop - offset))
        pieces.append(submit(cut, *parts[first : max(first, last) + 1]))
    return pieces


def _joined(rows: slice, *parts: Any) -> Any:
    arrays = [np.asanyarray(part) for part in parts]
    return (np.ma if any(map(np.ma.is_masked, arrays)) else np).concatenate(arrays)[rows]
