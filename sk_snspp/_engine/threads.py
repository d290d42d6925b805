"""Threads for the passes over X.

A fit uses as many threads as BLAS was allowed when it began, so `threadpool_limits`, the usual
environment variables and joblib's workers all govern it. BLAS itself is held at one thread
meanwhile: its idle threads spin, and NumPy and SciPy each bring a set of them.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

# Dense entries that a thread must have to itself before waking it pays.
_GRAIN = 2_500_000

_team: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("team", default=None)


@cache
def _blas_libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _SerialBlas:
    """Holds BLAS at one thread from the first concurrent fit's start to the last one's end."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._found: list[int] = []

    def __enter__(self) -> int:
        with self._lock:
            if self._holders == 0:
                self._found = [library.get_num_threads() or 1 for library in _blas_libraries()]
                for library in _blas_libraries():
                    library.set_num_threads(1)
            self._holders += 1
            return min(self._found, default=1)

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                for library, found in zip(_blas_libraries(), self._found, strict=True):
                    library.set_num_threads(found)


_serial_blas = _SerialBlas()


@contextmanager
def own_threads() -> Iterator[None]:
    """Take over BLAS's threads for `share_out`, and give them back afterwards."""
    with _serial_blas as size, ThreadPoolExecutor(max(size - 1, 1)) as pool:
        token = _team.set((pool, size))
        try:
            yield
        finally:
            _team.reset(token)


def share_out(task: Callable[[slice], T], n_items: int, work: float) -> list[T]:
    """Run `task` on a slice of `range(n_items)` per thread; `work` counts dense entries."""
    team = _team.get()
    n_parts = 1 if team is None else min(team[1], int(work / _GRAIN), n_items)
    if team is None or n_parts < 2:
        return [task(slice(0, n_items))]

    def run(part: slice) -> T:
        token = _team.set(None)
        try:
            with np.errstate(all="ignore"):
                return task(part)
        finally:
            _team.reset(token)

    bounds = (n_items * i // n_parts for i in range(n_parts + 1))
    first, *others = (slice(*pair) for pair in pairwise(bounds))
    futures = [team[0].submit(run, part) for part in others]
    return [run(first), *(future.result() for future in futures)]


def sum_out(task: Callable[[slice], Any], n_items: int, work: float) -> Any:
    """Add up the results of `share_out`, in a fixed order and into the first of them."""
    total, *others = share_out(task, n_items, work)
    for other in others:
        total += other
    return total


def chunks(part: slice, size: float) -> Iterator[slice]:
    """Cut a slice into pieces of at most `size`, and at least one, items."""
    step = max(int(size), 1)
    return (slice(at, min(at + step, part.stop)) for at in range(part.start, part.stop, step))
