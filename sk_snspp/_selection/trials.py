"""Runs of an estimator to a target objective, and the search for its range of step sizes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from .._estimators.family import fit_scope
from .._estimators.optimum import find_optimum
from .._estimators.preparation import prepare
from .._estimators.reporting import STATUS
from .._estimators.single import SingleFit
from .._inputs.table import Table
from .study_setup import Survey

# What a run can be judged by, and its unit.
COSTS = {"time": "seconds", "epochs": "passes over the data"}
# A search tries the step sizes _RUNG^k, for integers k (rungs) within _MAX_RUNGS of the first.
_RUNG, _MAX_RUNGS = 10**0.5, 16
# Where nothing converges, it goes this many rungs beyond the least error on either side.
_BRACKET = 2


def check_cost(cost: str) -> str:
    """Check the name of a cost, and return its unit."""
    if cost not in COSTS:
        raise ValueError(f"cost must be one of {tuple(COSTS)}; got {cost!r}.")
    return COSTS[cost]


class Run(NamedTuple):
    """A run. Its step size is NaN unless that was a number, and its costs infinite if it failed."""

    step_size: float
    batch_size: int
    repeat: int
    converged: bool
    status: str
    objective: float
    relative_error: float
    time: float
    epochs: float
    schedule: str = ""


@dataclass(frozen=True)
class Trials:
    """One estimator, with its tolerance and budget, on some data; and a seed per repeat.

    A run is the estimator's fit under ``stopping="optimum"``, but the optimum is found only once.
    Where finding it revised the problem (`Survey.is_revised`), each run has to find it again.
    """

    estimator: SingleFit
    table: Table
    survey: Survey
    seeds: Sequence[int]
    n_jobs: int | None
    verbose: bool

    def run(self, step_size: Any, batch_size: Any, repeat: int) -> Run:
        """Run until the optimum or the budget is reached, without a warning."""
        estimator = clone(self.estimator).set_params(
            step_size=step_size, batch_size=batch_size, random_state=self.seeds[repeat]
        )
        with fit_scope():
            family = prepare(estimator, self.table)
            family.alpha = self.survey.alpha
            if self.survey.is_revised:
                find_optimum(family)
            family.fitter.aim_at(self.survey.optimum)
            result = family.fitter.solve(family.alpha, observers=family.progress())
        last, status = result.history[-1], STATUS[result.ending]
        costs = (last.time, last.epochs) if status == "converged" else (math.inf, math.inf)
        step = step_size if isinstance(step_size, float) else math.nan
        size = family.fitter.solver.batch_size
        reached = result.point.merit, result.certificate.optimality
        return Run(step, size, repeat, status == "converged", status, *reached, *costs)

    def over(self, step_sizes: Sequence[Any] | None, batch_sizes: Sequence[Any]) -> list[Run]:
        """Run these step sizes at each batch size; for None, search for them."""
        # Two batch sizes can come to the same count of rows, and then make one run.
        runs = {
            (run.schedule or run.step_size, run.batch_size, run.repeat): run
            for size in batch_sizes
            for run in (self.search(size) if step_sizes is None else self.given(step_sizes, size))
        }
        return list(runs.values())

    def grid(self, step_sizes: Sequence[Any], batch_size: Any) -> list[Run]:
        """Run every repeat at each step size."""
        settings = product(step_sizes, range(len(self.seeds)))
        runs: list[Run] = Parallel(self.n_jobs)(
            delayed(self.run)(step, batch_size, repeat) for step, repeat in settings
        )
        for run in runs if self.verbose else ():
            print(f"step {run.step_size:.3g}, batch {run.batch_size}: {run.status}", flush=True)
        return runs

    def given(self, step_sizes: Sequence[Any], batch_size: Any) -> list[Run]:
        """Run the numbers among these step sizes, in rising order, and then the schedules."""
        numbers = sorted({float(step) for step in step_sizes if isinstance(step, Real)})
        runs, schedules = self.grid(numbers, batch_size), list(filter(callable, step_sizes))
        for name, schedule in zip(numbered([*map(name_of, schedules)]), schedules, strict=True):
            runs += [run._replace(schedule=name) for run in self.grid([schedule], batch_size)]
        return runs

    def search(self, batch_size: Any) -> list[Run]:
        """Go up and down from a safe step size, until all repeats fail at both ends."""
        guess = self.survey.first_step(self.estimator)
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
    best = min(sorted(found), key=lambda rung: min(map(least_error, found[rung])))
    return best - _BRACKET, best + _BRACKET


def least_error(run: Run) -> float:
    """Return how far a run got; the best iterate of one that diverged says nothing of its step."""
    return math.inf if run.status == "diverged" else run.relative_error


def name_of(function: Any) -> str:
    """Return a name to show for a schedule."""
    name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    if name == "<lambda>":
        return "schedule"
    arguments = [*map(str, getattr(function, "args", ()))]
    arguments += [f"{key}={value}" for key, value in getattr(function, "keywords", {}).items()]
    return f"{name}({', '.join(arguments)})" if arguments else name


def numbered(names: Sequence[str]) -> list[str]:
    """Tell equal names apart by their order."""
    return [
        name if names.count(name) == 1 else f"{name} {names[:at].count(name) + 1}"
        for at, name in enumerate(names)
    ]
