"""Threads for the passes over X.

A fit uses as many threads as BLAS was allowed when it began, so `threadpool_limits`, the usual
environment variables and joblib's workers all govern it. BLAS itself is held at one meanwhile.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np

from .blas import limit_this_thread, serial_blas

T = TypeVar("T")

# What the unit of work, a dense entry, takes when it is read from memory.
NANOSECONDS_PER_ENTRY = 0.12
# Dense entries that a thread must have to itself before waking it pays.
_GRAIN = 2_500_000
# The share of the memory budget that the threads' own accumulators may take together.
_ACCUMULATOR_SHARE = 1 / 4


class _Job(Generic[T]):
    """A task that runs exactly once, in the first thread to get to it."""

    def __init__(self, task: Callable[[], T]) -> None:
        self._unclaimed, self._outcome = [task], Future[T]()

    def run(self) -> None:
        try:
            task = self._unclaimed.pop()
        except IndexError:
            return
        try:
            self._outcome.set_result(task())
        except BaseException as error:
            self._outcome.set_exception(error)

    def result(self) -> T:
        self.run()
        result = self._outcome.result()
        # A pool without threads keeps its queue, which must not keep the results too.
        del self._outcome
        return result


@dataclass(eq=False)
class _Team:
    """A fit's threads, which start only once there is work for them."""

    size: int
    budget: float

    @cached_property
    def pool(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(self.size - 1, initializer=limit_this_thread)

    def start(self, task: Callable[[], T]) -> Callable[[], T]:
        """Begin a task, and return a function that waits for its result."""
        job = _Job(task)
        # At a limit on processes, or once the main thread has ended, there are no more threads.
        # The job may be in the queue all the same.
        with suppress(RuntimeError):
            self.pool.submit(job.run)
        return job.result

    def close(self) -> None:
        if "pool" in vars(self):
            self.pool.shutdown()


_team: ContextVar[_Team | None] = ContextVar("team", default=None)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=partial(_team.set, None))


@contextmanager
def own_threads(budget: float = np.inf) -> Iterator[None]:
    """Take over BLAS's threads for `share_out`, and give them back afterwards."""
    with serial_blas() as size:
        team = _Team(size, budget)
        token = _team.set(team)
        try:
            yield
        finally:
            _team.reset(token)
            team.close()


def share_out(task: Callable[[slice], T], n_items: int, work: float, scratch: float = 0) -> list[T]:
    """Run `task` on a slice of `range(n_items)` per thread.

    `work` counts dense entries, and `scratch` the bytes that each thread needs for itself.
    """
    team = _team.get()
    if team is None or (n_parts := min(team.size, int(work / _GRAIN), n_items)) < 2:
        return [task(slice(0, n_items))]
    n_parts = int(min(n_parts, 1 + _ACCUMULATOR_SHARE * team.budget / max(scratch, 1)))

    def run(part: slice) -> T:
        token = _team.set(None)
        try:
            with np.errstate(all="ignore"):
                return task(part)
        finally:
            _team.reset(token)

    bounds = (n_items * i // n_parts for i in range(n_parts + 1))
    first, *others = (slice(*pair) for pair in pairwise(bounds))
    waits = [team.start(partial(run, part)) for part in others]
    return [run(first), *(wait() for wait in waits)]


def sum_out(task: Callable[[slice], Any], n_items: int, work: float, scratch: float) -> Any:
    """Add up the results of `share_out`, in a fixed order and into the first of them."""
    total, *others = share_out(task, n_items, work, scratch)
    for other in others:
        total += other
    return total


def chunks(part: slice, size: float) -> Iterator[slice]:
    """Cut a slice into pieces of at most `size`, and at least one, items."""
    step = max(int(size), 1)
    return (slice(at, min(at + step, part.stop)) for at in range(part.start, part.stop, step))
