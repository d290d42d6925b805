"""What a step-size study finds out before its runs, and what it says of them afterwards."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import Pipeline

from .._estimators.family import fit_scope
from .._estimators.preparation import prepare
from .._estimators.single import SingleFit
from .._inputs.table import Table
from .trials import Run
from .wrappers import method_name

_SOLVER_PARAMETERS = {"step_size", "batch_size", "tol", "max_iter", "max_time", "random_state"}
_SOLVER_PARAMETERS |= {"warm_start", "verbose", "replace", "inner_iter", "snapshot"}
_SOLVER_PARAMETERS |= {"variance_reduction", "newton_tol"}
# The optimum is far more accurate than any run needs to be.
_OPTIMUM_TOL = 1e-7
# With a root mean square this many times another's spread, no step suits both columns.
_UNSCALED = 30
# From this share of failed runs up, they are more than the two ends of a range.
_NEARLY_ALL = 0.8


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
        named[name], own = _through_pipeline(estimator, X, y)
        if reached is not None and not _are_equal(own, reached):
            raise ValueError("The estimators must pose one problem, but their pipelines differ.")
        reached = own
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
    return {key: v for key, v in estimator.get_params().items() if key not in _SOLVER_PARAMETERS}


class Survey(NamedTuple):
    """A problem's optimum, a step that is safe for one row, and whether its columns are unlike."""

    optimum: float
    safe_step: float
    is_unscaled: bool

    @classmethod
    def of(cls, estimator: SingleFit, table: Table, optimum: float | None) -> Self:
        """Look at the columns, and solve the problem unless its optimum is known."""
        twin: Any = type(estimator)(**_problem(estimator), tol=_OPTIMUM_TOL, random_state=0)
        twin._method = "SNSPP"
        with fit_scope():
            family = prepare(twin, table)
            problem = family.fitter.problem
            if optimum is None:
                result = family.fitter.solve(family.alpha)
                problem, optimum = result.point.problem, result.point.merit
                if message := family.warning(result):
                    message = f"The fit that finds the optimum {message}"
                    warnings.warn(message, ConvergenceWarning, stacklevel=3)
        columns = problem.data.columns
        sizes = columns.given_size * (1 if columns.factor is None else np.abs(columns.factor))
        sizes, spreads = (np.delete(values, columns.blank) for values in (sizes, columns.scale))
        # Rare features have small spreads by nature, so the typical column is the yardstick.
        is_unscaled = len(sizes) and sizes.max() > _UNSCALED * np.median(spreads)
        return cls(
            optimum,
            float(1 / problem.loss.typical_curvature / (problem.intercept + sizes @ sizes or 1.0)),
            bool(is_unscaled),
        )


def tally(name: str, runs: Sequence[Run]) -> str:
    """Count a method's runs by how they ended."""
    counts = Counter(run.status for run in runs)
    return f"{name}: " + ", ".join(f"{count} {status}" for status, count in counts.items())


def failure_warning(
    runs: Mapping[str, Sequence[Run]], survey: Survey, is_searched: bool
) -> str | None:
    """Say how many runs failed, and why if nearly all of a method's did."""
    causes = {}
    for name, own in runs.items():
        n_failed = sum(not run.converged for run in own)
        # A search goes on until runs fail, so only failure everywhere says something.
        if own and n_failed >= len(own) * (1 if is_searched else _NEARLY_ALL):
            causes[name] = _cause(own, survey)
    every = [run for own in runs.values() for run in own]
    n_failed = sum(not run.converged for run in every)
    if not causes and (is_searched or not n_failed):
        return None
    tallies = "; ".join(tally(name, own) for name, own in runs.items())
    finding = f"{n_failed} of {len(every)} runs did not converge ({tallies})."
    if not causes:
        return f"{finding} That is expected at the ends of a range of steps."
    names = {cause: [n for n in causes if causes[n] == cause] for cause in causes.values()}
    return " ".join([finding, *(f"For {', '.join(own)}, {cause}" for cause, own in names.items())])


def _cause(runs: Sequence[Run], survey: Survey) -> str:
    if survey.is_unscaled:
        return (
            "the likely cause is unscaled columns, which no single step suits: put a "
            "StandardScaler in front, in a Pipeline."
        )
    steps = sorted({run.step_size for run in runs})
    best = min(runs, key=lambda run: (run.objective, run.step_size)).step_size
    if all(run.status == "diverged" for run in runs) or best == steps[0] < steps[-1]:
        return "the grid misses the range: try smaller steps, or leave step_sizes out."
    if best == steps[-1] > steps[0]:
        return (
            "the largest step came closest, so the grid misses the range or the budget is too "
            "small: try larger steps, or leave step_sizes out."
        )
    return "the budget is too small: raise max_epochs, max_iter or max_time, or else rtol."
