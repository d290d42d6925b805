"""Holding BLAS at one thread during fits, and leaving it as it was found.

Its idle threads spin, and NumPy and SciPy each bring a set of them. Some libraries have one limit
for the process, and some one per thread.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import joblib
from threadpoolctl import LibController, ThreadpoolController, register

Counts = dict[Any, int]

# What limits a BLAS that cannot be asked, such as Apple's Accelerate.
_VARIABLES = ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS")


@cache
def _controller() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _is_shared(library: Any) -> bool:
    """Whether a library's limit holds for the whole process."""
    return getattr(library, "threading_layer", None) == "pthreads"


def _is_serial(library: Any) -> bool:
    return getattr(library, "threading_layer", None) in ("disabled", "sequential")


def _counts() -> Counts:
    return {library: library.get_num_threads() or 1 for library in _controller().lib_controllers}


def _set(counts: Counts) -> None:
    for library, count in counts.items():
        # threadpoolctl gives a shared limit to the first thread that sets it, and ignores the rest.
        # Fits have a lock of their own, and must neither lose to that thread nor displace it.
        getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


def _restore(found: Counts) -> None:
    """Undo the limit, unless someone has set another since."""
    _set({library: count for library, count in found.items() if library.get_num_threads() == 1})


@cache
def n_cores() -> int:
    """Count the cores that this process may use, within any quota of its container."""
    return int(joblib.cpu_count())


def _allowed_without_blas() -> int:
    for value in map(os.environ.get, _VARIABLES):
        if value and value.isdigit() and int(value):
            return int(value)
    return n_cores()


class _StandIn(LibController):
    """Takes the limits that are meant for BLAS, where threadpoolctl sees none, as on a Mac.

    threadpoolctl finds it by our compiled `team` module. It governs only our own threads.
    """

    user_api, internal_api, threading_layer = "blas", "sk_snspp", "pthreads"
    filename_prefixes, check_symbols = ("team.",), ("PyInit_team",)
    _limit = 0

    def get_num_threads(self) -> int:
        return _StandIn._limit or _allowed_without_blas()

    def set_num_threads(self, num_threads: int) -> None:
        _StandIn._limit = 0 if num_threads == _allowed_without_blas() else num_threads

    def get_version(self) -> None:
        return None


# SciPy's BLAS is loaded by now, since the package imports its kernels first.
if not ThreadpoolController().select(user_api="blas").lib_controllers:
    register(_StandIn)


class _SharedLimit:
    """The fits that are running, and the process-wide counts from before the first of them."""

    def __init__(self) -> None:
        self.lock, self.holders = threading.Lock(), set[object]()
        self.found: Counts = {}

    def release(self) -> None:
        _restore(self.found)
        self.found = {}

    def after_fork(self) -> None:
        """Free a child of the parent's fits, whose threads it does not have."""
        self.lock, self.holders = threading.Lock(), set()
        _set(self.found)
        self.found = {}


_shared = _SharedLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared.after_fork)


@contextmanager
def serial_blas() -> Iterator[int]:
    """Hold BLAS at one thread, and yield the number that it was allowed."""
    token, per_thread = object(), Counts()
    try:
        with _shared.lock:
            _shared.holders.add(token)
            counts = _counts()
            busy = {library: count for library, count in counts.items() if count > 1}
            for library, count in busy.items():
                (_shared.found if _is_shared(library) else per_thread)[library] = count
            _set(dict.fromkeys(busy, 1))
            counts |= _shared.found
            # A library that was built without threads says nothing of what the user allows.
            threaded = [count for library, count in counts.items() if not _is_serial(library)]
            allowed = min(threaded or counts.values(), default=0)
        yield allowed or _allowed_without_blas()
    finally:
        try:
            _leave(token, per_thread)
        except BaseException:
            # Ctrl-C can strike in the middle of that.
            _leave(token, per_thread)
            raise


def _leave(token: object, per_thread: Counts) -> None:
    with _shared.lock:
        _restore(per_thread)
        _shared.holders.discard(token)
        if not _shared.holders:
            _shared.release()


def limit_this_thread() -> None:
    """Hold a thread of our own at one BLAS thread for good, where that limit is per thread."""
    for library in _controller().lib_controllers:
        if not _is_shared(library):
            library.set_num_threads(1)
