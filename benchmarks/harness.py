"""Timing in separate processes, and results that survive an interruption."""

import contextlib
import importlib
import json
import logging
import math
import multiprocessing
import os
import statistics
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self
from unittest import mock

from threadpoolctl import threadpool_limits

from sk_snspp._engine.kernels import clock

from .peers import Contender
from .problems import Problem

RESULTS = Path(__file__).parent / "results"
# The first few runs of a fit that takes under this many seconds are slowed by cold caches.
SHORT = 0.03


class Store:
    """Results by key in a JSON file; what is there already is not measured again."""

    def __init__(self, name: str, folder: Path = RESULTS) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.path = folder / f"{name}.json"
        self.items = json.loads(self.path.read_text()) if self.path.exists() else {}

    def get(self, key: str, measure: Callable[..., Any], *arguments: Any) -> Any:
        if key not in self.items:
            self.items[key] = measure(*arguments)
            draft = self.path.with_suffix(".tmp")
            draft.write_text(json.dumps(self.items))
            draft.replace(self.path)
        return self.items[key]


def seconds(function: Callable[..., Any], *arguments: Any, repeats: int = 3) -> float:
    """Return the median wall time of a call."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def steady_seconds(function: Callable[..., Any], *arguments: Any) -> float:
    """Return the median time of as many calls, up to 31, as begin within a second."""
    times: list[float] = []
    while sum(times) < 1 and len(times) < 31:
        times.append(seconds(function, *arguments, repeats=1))
    return statistics.median(times)


@contextlib.contextmanager
def processor_time() -> Iterator[None]:
    """Give fits one thread and a clock of processor seconds, which other work barely disturbs."""
    with threadpool_limits(1), mock.patch.object(clock, "perf_counter", time.process_time):
        yield


def import_adelie() -> None:
    """Import it once for all workers, and undo its pinning of the process to one core.

    It asks for that in the environment, where every later OpenMP library would find it too.
    """
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    with contextlib.suppress(ImportError), mock.patch.dict(os.environ):
        importlib.import_module("adelie")
    if cores:
        os.sched_setaffinity(0, cores)


def peak_bytes(function: Callable[..., Any], *arguments: Any) -> int:
    """Return the most bytes that a call holds allocated at once, its arguments not counted."""
    tracemalloc.start()
    try:
        function(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def nbytes(X: Any) -> int:
    return X.data.nbytes + X.indices.nbytes if hasattr(X, "nnz") else X.nbytes


def table(rows: list[list[Any]]) -> str:
    """Format rows, the first being the header, as a reStructuredText table."""
    cells = [
        [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rule = "  ".join("=" * width for width in widths)
    header, *body = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    return "\n".join([rule, header, rule, *body, rule, ""])


def warm_up(contender: Contender, problem: Problem, threads: int) -> None:
    """Solve a corner of the problem, in its layout, so that imports and compilation are done."""
    rows = slice(None, None, max(len(problem.y) // 200, 1))
    X, groups = problem.X[rows, :50], None if problem.groups is None else problem.groups[:50]
    X = X.copy() if hasattr(X, "nnz") else X.copy(order="K")
    corner = replace(problem, X=X, y=problem.y[rows].copy(), groups=groups)
    # The corner of an image can be blank, and then has no strength of its own.
    alpha = (corner.alpha_max() / 3 if problem.df is None else 0) or 1e-3
    with warnings.catch_warnings(action="ignore"):
        contender.solve(replace(corner, alpha=alpha), 1e-2, threads)


class Run(NamedTuple):
    seconds: float
    objective: float


class Worker:
    """One contender on one problem in a forked process, which is ended if a fit takes too long."""

    def __init__(self, contender: Contender, problem: Problem, threads: int) -> None:
        self._arguments, self._process = (contender, problem, threads), None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def run(self, tol: float, limit: float) -> Run:
        if self._process is None:
            context = multiprocessing.get_context("fork")
            self._pipe, other_end = context.Pipe()
            self._process = context.Process(target=_serve, args=(other_end, *self._arguments))
            self._process.start()
            other_end.close()
            self._pipe.recv()
        self._pipe.send(tol)
        if self._pipe.poll(limit):
            return Run(self._pipe.recv(), self._pipe.recv())
        self.close()
        return Run(math.inf, math.nan)

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join()
        self._process = None


def _serve(pipe: Any, contender: Contender, problem: Problem, threads: int) -> None:
    warnings.simplefilter("ignore")
    # Some peers print whatever they are told.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    logging.disable()
    warm_up(contender, problem, threads)
    # A forked process maps the pages of X only as it first reads them.
    problem.X.T @ problem.y
    with threadpool_limits(threads):
        pipe.send("ready")
        while True:
            tol, start = pipe.recv(), time.perf_counter()
            model = contender.solve(problem, tol, threads)
            pipe.send(time.perf_counter() - start)
            with threadpool_limits(1):
                pipe.send(problem.objective(*model))


def time_to(worker: Worker, loosest: float, goal: float, limit: float, repeats: int) -> Run:
    """Time the worker to the goal, at the loosest tolerance that gets there within the limit.

    Tolerances fall by half decades. The search takes three at a time, then tries those between.
    """

    def run(rung: int, limit: float) -> Run:
        return worker.run(loosest * 10 ** (-rung / 2), limit)

    first = cache(lambda rung: run(rung, limit))

    def settles(rung: int) -> bool:
        return first(rung).objective <= goal or math.isinf(first(rung).seconds)

    rung = next((rung for rung in range(0, 27, 3) if settles(rung)), 27)
    rung = next((between for between in range(max(rung - 2, 0), rung) if settles(between)), rung)
    found = first(rung)
    if not found.objective <= goal:
        return found._replace(seconds=math.inf)
    count = repeats * (10 if found.seconds < SHORT else 3 if found.seconds < 0.2 else 1)
    times = [found.seconds, *(run(rung, 3 * limit).seconds for _ in range(count - 1))]
    return found._replace(seconds=statistics.median(times))
