"""The time limit of a fit."""

import math
from time import perf_counter


class Clock:
    """Seconds since a fit began, which every long loop compares with the limit."""

    def __init__(self, limit: float | None = None) -> None:
        self._start = perf_counter()
        self._limit = math.inf if limit is None else limit

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._start

    @property
    def expired(self) -> bool:
        return self.elapsed >= self._limit
