"""A step-size study: what it finds out first, its runs, and what it says of them."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real
from operator import itemgetter
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from .._engine.kernels.clock import Clock
from .._engine.objective.loss import Loss
from .._engine.problem import Optimum
from .._engine.routes import METHODS
from .._fit.diagnostics import unconverged
from .._fit.family import Family
from .._fit.single import find_optimum, fit_model
from .._fit.training import Training, fit_scope
from .._inputs.parameters import SOLVER_PARAMETERS
from .._inputs.table import Table

# What a run can be judged by, and its unit.
COSTS = {"time": "seconds", "epochs": "passes over the data"}
# Where nothing converges, it goes this many rungs beyond the least error on either side.
_BRACKET = 2
# With a root mean square this many times another's spread, no step suits both columns.
_UNSCALED = 30
# The best step is usually above the one that theory calls safe, by about this factor.
_BOLDNESS = 3
# From this share of failed runs up, they are more than the two ends of a range.
_NEARLY_ALL = 0.8
_REPORTED = "status_", "batch_size_", "optimality_", "history_"
_TOO_LOW = unconverged(
    "was given optimum={given:.6g}, but finds none below {least:.6g}, and used "
    "stopping='certificate' instead",
    otherwise="Leave optimum out",
)


def problem_of(family: Family) -> dict[str, Any]:
    """Return the parameters that say what the problem is, and not how it is solved."""
    return {name: value for name, value in family.params.items() if name not in SOLVER_PARAMETERS}


class Survey(NamedTuple):
    """What a study needs to know of its problem.

    Attributes
    ----------
    alpha, n_rows
        The strength, which is chosen only once, and the number of rows.
    lowest, optimum
        The least objective that is known, and the runs' target, or None if no optimum was found.
    loss, squared_norm
        The loss there, and a typical row's squared norm. A search's first step follows from them.
    is_unscaled
        Whether the columns' sizes are too unlike for one step size.
    """

    alpha: float
    n_rows: int
    lowest: float
    optimum: Optimum | None
    loss: Loss
    squared_norm: float
    is_unscaled: bool

    @classmethod
    def of(cls, family: Family, table: Table, rtol: float, lowest: float | None) -> Self:
        """Look at the columns, and solve the problem unless its optimum is known."""
        posed = type(family)(problem_of(family), names=family.names)
        posed, table = posed.but(tol=rtol, random_state=0).screened(table)
        with fit_scope():
            training, failure = Training(posed, table, Clock()), None
            alpha, problem = training.alpha, training.fitter.problem
            # A given objective does not tell the parameters of a loss that estimates some.
            if lowest is None or problem.loss.nuisance():
                point, failure = find_optimum(training)
                problem, lowest = point.problem, point.merit if lowest is None else lowest
                if not failure and Optimum.of(lowest, problem).error(point) > rtol:
                    failure = _TOO_LOW.found(given=lowest, least=point.merit)
        if failure:
            failure.warn("The study", (), None)
        columns = problem.data.columns
        sizes = columns.given_size * (1 if columns.factor is None else np.abs(columns.factor))
        if training.fitter.request.settings.centers:
            sizes = columns.scale
        sizes, spreads = (np.delete(values, columns.blank) for values in (sizes, columns.scale))
        # Rare features have small spreads by nature, so the typical column is the yardstick.
        is_unscaled = bool(len(sizes) and sizes.max() > _UNSCALED * np.median(spreads))
        optimum = None if failure else Optimum.of(lowest, problem)
        squared_norm = float(problem.intercept + sizes @ sizes) or 1.0
        found = lowest, optimum, problem.loss, squared_norm, is_unscaled
        return cls(alpha, training.data.n_rows, *found)

    def batch_sizes(
        self, families: Mapping[str, Family], given: Mapping[str, list[Any] | None]
    ) -> dict[str, list[Any]]:
        """Return each method's batch sizes; those without any share one, so that steps compare."""
        told = {
            name: given[name] or [size] * (size != "auto")
            for name, size in ((name, f.params["batch_size"]) for name, f in families.items())
        }
        numbers = (size for sizes in told.values() for size in sizes if size != "auto")
        shared = next(numbers, math.ceil(math.sqrt(self.n_rows)))
        return {name: sizes or [shared] for name, sizes in told.items()}

    def first_step(self, method: str) -> float:
        """Return a step that suits the method on batches of one row, about 1 / L."""
        return _BOLDNESS * METHODS[method].safe_step(self.loss, self.squared_norm)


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
    """One method, with its tolerance and budget, on some data; and a seed per repeat.

    A run is a fit under ``stopping="optimum"``, but the optimum is found only once.
    """

    family: Family
    table: Table
    survey: Survey
    seeds: Sequence[int]
    n_jobs: int | None
    verbose: bool

    # A search tries the step sizes _rung^k, for integers k (rungs) within _max_rungs of the first.
    _rung, _max_rungs = 10**0.5, 16

    def run(self, step_size: Any, batch_size: Any, repeat: int) -> Run:
        """Run until the optimum or the budget is reached, without a warning."""
        survey, stopping = self.survey, "optimum" if self.survey.optimum else "certificate"
        given = {"step_size": step_size, "batch_size": batch_size, "stopping": stopping}
        family = self.family.but(**given, alpha=survey.alpha, random_state=self.seeds[repeat])
        found = fit_model(family, self.table, optimum=survey.optimum)
        status, size, error, history = itemgetter(*_REPORTED)(found.family.fitted)
        has_converged = status == "converged"
        time, epochs = (history[cost][-1] if has_converged else math.inf for cost in COSTS)
        step = step_size if isinstance(step_size, float) else math.nan
        return Run(step, size, repeat, has_converged, status, found.merit, error, time, epochs)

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
        guess = self.survey.first_step(self.family.params["method"])
        first, found = round(math.log(guess, self._rung)), dict[int, list[Run]]()
        wanted = [first]
        while wanted:
            runs = self.grid([float(f"{self._rung**rung:.3g}") for rung in wanted], batch_size)
            for at, rung in enumerate(wanted):
                found[rung] = runs[at * len(self.seeds) : (at + 1) * len(self.seeds)]
            low, high = _range_to_cover(found)
            ends = {min(found) - 1, max(found) + 1}
            wanted = sorted(
                r for r in ends if low <= r <= high and abs(r - first) <= self._max_rungs
            )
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


def tally(name: str, runs: Sequence[Run]) -> str:
    """Count a method's runs by how they ended."""
    counts = Counter(run.status for run in runs)
    return f"{name}: " + ", ".join(f"{count} {status}" for status, count in counts.items())


def study_warning(
    runs: Mapping[str, Sequence[Run]], survey: Survey, searched: Collection[str]
) -> str | None:
    """Say what went wrong with the methods' runs; the steps of those `searched` were not given."""
    findings = [_failures(runs, survey, searched)]
    findings += [_open_ends(name, runs[name]) for name in searched]
    return " ".join(filter(None, findings)) or None


def _failures(
    runs: Mapping[str, Sequence[Run]], survey: Survey, searched: Collection[str]
) -> str | None:
    """Say how many runs failed, and why if nearly all of a method's did."""
    causes = {}
    n_failed = {name: sum(not run.converged for run in tried) for name, tried in runs.items()}
    is_hopeless = not any(run.converged for tried in runs.values() for run in tried)
    for name, tried in runs.items():
        # A search goes on until runs fail, and that one method trails another is a finding.
        if is_hopeless if name in searched else n_failed[name] >= _NEARLY_ALL * len(tried) > 0:
            causes[name] = _cause(tried, survey, name in searched)
    if not causes and not any(n_failed[name] for name in runs if name not in searched):
        return None
    tallies = "; ".join(tally(name, tried) for name, tried in runs.items())
    n_runs = sum(map(len, runs.values()))
    finding = f"{sum(n_failed.values())} of {n_runs} runs did not converge ({tallies})."
    if not causes:
        return f"{finding} That is expected at the ends of a range of steps."
    names = {cause: [n for n in causes if causes[n] == cause] for cause in causes.values()}
    return " ".join([finding, *(f"For {', '.join(who)}, {cause}" for cause, who in names.items())])


def _cause(runs: Sequence[Run], survey: Survey, is_searched: bool) -> str:
    if survey.is_unscaled:
        return (
            "the likely cause is unscaled columns, which no single step suits: set "
            "standardize=True."
        )
    runs = [run for run in runs if not run.schedule] or runs
    steps = sorted({run.step_size for run in runs})
    best = min(runs, key=lambda run: (least_error(run), run.step_size)).step_size
    remedy = "give step_sizes beyond it" if is_searched else "try {} steps, or leave step_sizes out"
    where = "the search ended at its cap" if is_searched else "the grid misses the range"
    if all(run.status == "diverged" for run in runs) or best == steps[0] < steps[-1]:
        return f"{where}: {remedy.format('smaller')}."
    if best == steps[-1] > steps[0]:
        return (
            f"the largest step came closest, so {where} or the budget is too small: "
            f"{remedy.format('larger')}."
        )
    limits = sorted({run.status for run in runs} - {"converged", "diverged"})
    return f"the budget is too small: raise {' and '.join(limits)}, or else rtol."


def _open_ends(name: str, runs: Sequence[Run]) -> str | None:
    """Say where a search stopped at its cap, and not because its runs failed."""
    steps: dict[int, list[float]] = {}
    for run in runs:
        steps.setdefault(run.batch_size, []).append(run.step_size)
    ends = {
        f"{run.step_size:g}"
        for run in runs
        if run.converged and run.step_size in (min(tried := steps[run.batch_size]), max(tried))
    }
    if not ends:
        return None
    return (
        f"{name} still converges at a step of {' and '.join(sorted(ends, key=float))}, where the "
        "search reached its cap, so its range may be wider. Give step_sizes to look beyond."
    )
