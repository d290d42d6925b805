"""Runs of an estimator to a target objective, and the search for its range of step sizes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from .._engine.driver import Ending, Observer, Record
from .._engine.problem import Point
from .._estimators.family import fit_scope
from .._estimators.preparation import prepare
from .._estimators.reporting import STATUS
from .._estimators.single import SingleFit
from .._inputs.table import Table

# What a run can be judged by, and its unit.
COSTS = {"time": "seconds", "epochs": "passes over the data"}
# A search tries powers of this, and gives up this many of them from where it began.
_RUNG, _MAX_RUNGS = 10**0.5, 16
# Where nothing converges, it goes this many rungs beyond the lowest objective on either side.
_BRACKET = 2


def check_cost(cost: str) -> str:
    """Check the name of a cost, and return its unit."""
    if cost not in COSTS:
        raise ValueError(f"cost must be one of {tuple(COSTS)}; got {cost!r}.")
    return COSTS[cost]


class StopAt(Observer):
    """Stops a run at a target objective, or once it has spent its epochs."""

    def __init__(self, target: float, max_epochs: float = math.inf) -> None:
        self._target, self._max_epochs = target, max_epochs

    def end(self, point: Point, record: Record) -> bool:
        return point.merit <= self._target or record.epochs >= self._max_epochs


class Run(NamedTuple):
    """A run; its step size is NaN if it was automatic, and its costs infinite if it failed."""

    step_size: float
    batch_size: int
    repeat: int
    converged: bool
    status: str
    objective: float
    time: float
    epochs: float


@dataclass(frozen=True)
class Trials:
    """One estimator on some data, with a target, a budget and a seed per repeat."""

    estimator: SingleFit
    table: Table
    target: float
    rtol: float
    max_epochs: float
    seeds: Sequence[int]
    n_jobs: int | None
    verbose: bool

    def run(self, step_size: float | str, batch_size: Any, repeat: int) -> Run:
        """Run until the target or the budget is reached, without a warning."""
        # The automatic mode plans its steps by the tolerance.
        is_automatic = step_size == "auto"
        estimator = clone(self.estimator).set_params(
            step_size=step_size,
            batch_size=batch_size,
            random_state=self.seeds[repeat],
            tol=self.rtol / 2 if is_automatic else 0,
        )
        with fit_scope():
            family = prepare(estimator, self.table)
            observers = [*family.progress, StopAt(self.target, self.max_epochs)]
            result = family.fitter.solve(family.alpha, observers=observers)
        last, status = result.history[-1], STATUS[result.ending]
        if result.point.merit <= self.target or result.ending is Ending.CONVERGED:
            status = "converged"
        elif result.ending is Ending.STOPPED:
            status = "diverged" if result.is_astray else "max_epochs"
        costs = (last.time, last.epochs) if status == "converged" else (math.inf, math.inf)
        step = math.nan if is_automatic else float(step_size)
        size = family.fitter.solver.batch_size
        return Run(step, size, repeat, status == "converged", status, result.point.merit, *costs)

    def grid(self, step_sizes: Sequence[float | str], batch_size: Any) -> list[Run]:
        """Run every repeat at each step size."""
        settings = product(step_sizes, range(len(self.seeds)))
        runs: list[Run] = Parallel(self.n_jobs)(
            delayed(self.run)(step, batch_size, repeat) for step, repeat in settings
        )
        for run in runs if self.verbose else ():
            print(f"step {run.step_size:.3g}, batch {run.batch_size}: {run.status}", flush=True)
        return runs

    def search(self, guess: float, batch_size: Any) -> list[Run]:
        """Go up and down from a step size, until all repeats fail at both ends."""
        first, found = round(math.log(guess, _RUNG)), dict[int, list[Run]]()
        wanted = [first]
        while wanted:
            runs = self.grid([float(f"{_RUNG**rung:.3g}") for rung in wanted], batch_size)
            for at, rung in enumerate(wanted):
                found[rung] = runs[at * len(self.seeds) : (at + 1) * len(self.seeds)]
            low, high = _range_to_cover(found)
            ends = {min(found) - 1, max(found) + 1}
            wanted = sorted(r for r in ends if low <= r <= high and abs(r - first) <= _MAX_RUNGS)
        return [run for rung in sorted(found) for run in found[rung]]


def _range_to_cover(found: dict[int, list[Run]]) -> tuple[int, int]:
    good = [rung for rung, runs in found.items() if any(run.converged for run in runs)]
    if good:
        return min(good) - 1, max(good) + 1
    best = min(sorted(found), key=lambda rung: min(run.objective for run in found[rung]))
    return best - _BRACKET, best + _BRACKET
