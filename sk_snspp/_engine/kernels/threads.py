"""Threads for the passes over X.

A fit uses as many threads as BLAS was allowed when it began, up to the cores that it may use, so
`threadpool_limits`, the usual environment variables and joblib's workers all govern it. BLAS itself
is held at one meanwhile.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

import numpy as np

from . import costs
from .blas import n_cores, serial_blas
from .team import Team

T = TypeVar("T")

_ALONE = Team(1, 0)
_team = ContextVar("team", default=_ALONE)
_errors = ContextVar[Sequence[BaseException]]("errors", default=())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=partial(_team.set, _ALONE))


def current_team() -> Team:
    """Return the threads that the caller may use: none but its own inside a parallel task."""
    return _team.get()


@contextmanager
def _working_with(team: Team) -> Iterator[None]:
    token = _team.set(team)
    try:
        yield
    finally:
        _team.reset(token)


@contextmanager
def team_scope(budget: float = np.inf) -> Iterator[None]:
    """Take over BLAS's threads for a team, and give them back afterwards."""
    with (
        serial_blas() as allowed,
        # OpenBLAS counts the host's cores, whatever a container's quota.
        closing(Team(min(allowed, n_cores()), budget)) as team,
        _working_with(team),
    ):
        yield


def parallel_map(
    task: Callable[[slice], T], n_items: int, cost: float, scratch: float = 0
) -> list[T]:
    """Run `task` on a slice of `range(n_items)` per thread.

    `cost` is the time of the whole task, and `scratch` the bytes that each thread needs for itself.
    """
    team, n_parts = _team.get(), min(int(cost / costs.PYTHON_HANDOVER), n_items)
    if n_parts < 2 or (n_parts := min(n_parts, team.count_parts(np.inf, scratch))) < 2:
        return [task(slice(0, n_items))]

    errors: list[BaseException] = []

    def run(part: slice) -> T:
        token = _errors.set(errors)
        try:
            with _working_with(_ALONE), np.errstate(all="ignore"):
                return task(part)
        except BaseException as error:
            errors.append(error)
            raise
        finally:
            _errors.reset(token)

    return team.map(run, n_items, n_parts, cost)


def parallel_sum(task: Callable[[slice], Any], n_items: int, cost: float, scratch: float) -> Any:
    """Add up the results of `parallel_map`, in a fixed order and into the first of them."""
    total, *others = parallel_map(task, n_items, cost, scratch)
    for other in others:
        total += other
    return total


def chunks(part: slice, size: float) -> Iterator[slice]:
    """Cut a slice into pieces of at most `size`, and at least one, items.

    In a parallel task it raises what another thread has met, so that Ctrl-C ends them all.
    """
    step, errors = max(int(size), 1), _errors.get()
    for at in range(part.start, part.stop, step):
        if errors:
            raise errors[0]
        yield slice(at, min(at + step, part.stop))
