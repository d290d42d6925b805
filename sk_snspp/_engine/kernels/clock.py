"""The time limit of a fit."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import TypeVar

T = TypeVar("T")


class OutOfTime(Exception):
    """Ends a preparation that the time limit has overtaken; the fit goes on without it."""


class Clock:
    """Seconds since a fit began, which every long loop compares with the limit."""

    def __init__(self, limit: float | None = None) -> None:
        self._start = perf_counter()
        self._limit = math.inf if limit is None else limit

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave what is enclosed off the clock."""
        before = perf_counter()
        yield
        self._start += perf_counter() - before

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._start

    @property
    def left(self) -> float:
        return self._limit - self.elapsed

    @property
    def expired(self) -> bool:
        return self.elapsed >= self._limit

    def within_limit(self, items: Iterable[T]) -> Iterator[T]:
        """Yield the items, or raise `OutOfTime` once the limit has passed."""
        for item in items:
            if self.expired:
                raise OutOfTime
            yield item
