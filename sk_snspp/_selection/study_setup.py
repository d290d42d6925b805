"""What a step-size study finds out before its runs, and what it says of them afterwards."""

import warnings
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import Pipeline

from .._engine.losses import Loss
from .._engine.solvers import METHODS
from .._engine.stopping import Optimum
from .._estimators.family import fit_scope
from .._estimators.optimum import find_optimum
from .._estimators.preparation import prepare
from .._estimators.reporting import Verdict
from .._estimators.single import SingleFit
from .._inputs.parameters import SOLVER_PARAMETERS
from .._inputs.table import Table
from .trials import Run, lowest_objective
from .wrappers import method_name

_TOO_LOW = (
    "was given optimum={:.6g}, but finds none below {:.6g}, and used stopping='certificate' "
    "instead. Leave optimum out."
)
# With a root mean square this many times another's spread, no step suits both columns.
_UNSCALED = 30
# From this share of failed runs up, they are more than the two ends of a range.
_NEARLY_ALL = 0.8
# The best step is usually above the one that theory calls safe, by about this factor.
_BOLDNESS = 3


def named_estimators(estimators: Any, X: Any, y: Any) -> tuple[dict[str, SingleFit], Any]:
    """Return the plain estimators by name, and X as it reaches them."""
    if isinstance(estimators, Mapping):
        named = dict(estimators)
    else:
        listed = estimators if isinstance(estimators, Sequence) else [estimators]
        named = {method_name(estimator): estimator for estimator in listed}
        if len(named) < len(listed):
            raise ValueError("Two estimators use the same method; pass a dict to name them.")
    reached = None
    for name, estimator in named.items():
        named[name], transformed = _through_pipeline(estimator, X, y)
        if reached is not None and not _are_equal(transformed, reached):
            raise ValueError("The estimators must pose one problem, but their pipelines differ.")
        reached = transformed
    if not named or not all(isinstance(estimator, SingleFit) for estimator in named.values()):
        raise TypeError(
            "estimators must be one or more of this package's plain estimators, or "
            "pipelines that end in one."
        )
    if len({estimator._name for estimator in named.values()}) > 1:
        raise ValueError("The estimators must pose one problem, but differ in their model.")
    first, *others = (_problem(estimator) for estimator in named.values())
    for other in others:
        for key in sorted(first.keys() | other.keys()):
            if not np.array_equal(first.get(key, "unset"), other.get(key, "unset")):
                raise ValueError(f"The estimators must pose one problem, but differ in {key!r}.")
    return named, reached


def _through_pipeline(estimator: Any, X: Any, y: Any) -> tuple[Any, Any]:
    while isinstance(estimator, Pipeline):
        X = clone(estimator[:-1]).fit_transform(X, y) if len(estimator) > 1 else X
        estimator = estimator[-1]
    return estimator, X


def _are_equal(a: Any, b: Any) -> bool:
    if a is b or np.shape(a) != np.shape(b) or sparse.issparse(a) != sparse.issparse(b):
        return a is b
    return bool((a != b).nnz == 0 if sparse.issparse(a) else np.array_equal(a, b))


def _problem(estimator: Any) -> dict[str, Any]:
    estimator._check_parameters()
    return {key: v for key, v in estimator._resolved().items() if key not in SOLVER_PARAMETERS}


class Survey(NamedTuple):
    """What a study needs to know of its problem.

    Attributes
    ----------
    lowest, optimum
        The least objective that is known, and the runs' target, or None if no optimum was found.
    loss, squared_norm
        The loss there, and a typical row's squared norm. A search's first step follows from them.
    is_unscaled
        Whether the columns' sizes are too unlike for one step size.
    is_revised
        Whether finding the optimum changed the problem; see `Family.revise`.
    """

    lowest: float
    optimum: Optimum | None
    loss: Loss
    squared_norm: float
    is_unscaled: bool
    is_revised: bool

    @classmethod
    def of(cls, estimator: SingleFit, table: Table, rtol: float, lowest: float | None) -> Self:
        """Look at the columns, and solve the problem unless its optimum is known."""
        twin = type(estimator)(**_problem(estimator), tol=rtol, random_state=0)
        with fit_scope():
            family, failure = prepare(twin, table), None
            problem = posed = family.fitter.problem
            # A given objective does not tell the parameters of a loss that estimates some.
            if lowest is None or problem.loss.nuisance():
                point, failure = find_optimum(family)
                problem, lowest = point.problem, point.merit if lowest is None else lowest
                if not failure and Optimum.of(lowest, problem).error(point) > rtol:
                    failure = Verdict(_TOO_LOW.format(lowest, point.merit), ConvergenceWarning)
        if failure:
            warnings.warn(f"The study {failure.message}", failure.category, stacklevel=3)
        columns, is_revised = problem.data.columns, family.fitter.problem is not posed
        sizes = columns.given_size * (1 if columns.factor is None else np.abs(columns.factor))
        sizes, spreads = (np.delete(values, columns.blank) for values in (sizes, columns.scale))
        # Rare features have small spreads by nature, so the typical column is the yardstick.
        is_unscaled = bool(len(sizes) and sizes.max() > _UNSCALED * np.median(spreads))
        optimum = None if failure else Optimum.of(lowest, problem)
        squared_norm = float(problem.intercept + sizes @ sizes) or 1.0
        return cls(lowest, optimum, problem.loss, squared_norm, is_unscaled, is_revised)

    def first_step(self, estimator: SingleFit) -> float:
        """Return a step that suits the estimator's method on batches of one row, about 1 / L."""
        return _BOLDNESS * METHODS[estimator._method].safe_step(self.loss, self.squared_norm)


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
    for name, tried in runs.items():
        # A search goes on until runs fail, so only failure everywhere says something.
        if tried and n_failed[name] >= len(tried) * (1 if name in searched else _NEARLY_ALL):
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
            "the likely cause is unscaled columns, which no single step suits: put a "
            "StandardScaler in front, in a Pipeline."
        )
    runs = [run for run in runs if not run.schedule] or runs
    steps = sorted({run.step_size for run in runs})
    best = min(runs, key=lambda run: (lowest_objective(run), run.step_size)).step_size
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
