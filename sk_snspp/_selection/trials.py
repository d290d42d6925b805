"""Runs to a target objective, as the candidates of a grid search."""

from typing import Any, Self

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import GridSearchCV

from .._engine.driver import Observer, Record
from .._engine.problem import Point
from .._estimators.base import prepare
from .._families import fit_scope
from .._families.reporting import STATUS

# What a run can be judged by, and its unit.
COSTS = {"time": "seconds", "epochs": "passes over the data"}
# A search carries only numbers, so a status travels as its place in this list.
_STATUSES = sorted(set(STATUS.values()))


def check_cost(cost: str) -> str:
    """Check the name of a cost, and return its unit."""
    if cost not in COSTS:
        raise ValueError(f"cost must be one of {tuple(COSTS)}; got {cost!r}.")
    return COSTS[cost]


class StopAt(Observer):
    """Stops a run at a target objective."""

    def __init__(self, target: float) -> None:
        self._target = target

    def end(self, point: Point, record: Record) -> bool:
        return record.objective <= self._target


class _Trial(BaseEstimator):
    """Fits an estimator until it reaches the target, without a warning if it does not."""

    def __init__(self, estimator: Any, target: float, weights: Any) -> None:
        self.estimator, self.target, self.weights = estimator, target, weights

    def fit(self, X: Any, y: Any) -> Self:
        with fit_scope():
            family = prepare(clone(self.estimator), X, y, self.weights)
            observers = [*family.progress, StopAt(self.target)]
            result = family.fitter.solve(family.alpha, observers=observers)
        objective = result.point.objective
        status = "converged" if objective <= self.target else STATUS[result.ending]
        self.outcome_ = {
            "batch_size": family.fitter.solver.batch_size,
            "status": _STATUSES.index(status),
            "objective": objective,
            **{cost: getattr(result.history[-1], cost) for cost in COSTS},
        }
        return self

    def measure(self, X: Any, y: Any) -> dict[str, float]:
        return self.outcome_


def run_trials(
    estimator: Any,
    grid: dict[str, list[Any]],
    target: float,
    data: tuple[Any, Any, Any],
    n_jobs: int | None,
    verbose: bool,
) -> list[dict[str, Any]]:
    """Run a grid of step sizes, batch sizes and seeds on all rows, and describe each run."""
    X, y, weights = data
    search = GridSearchCV(
        _Trial(estimator, target, weights),
        {f"estimator__{name}": values for name, values in grid.items()},
        scoring=_Trial.measure,
        cv=[(np.arange(len(y)), np.arange(1))],
        refit=False,
        n_jobs=n_jobs,
        error_score="raise",
        verbose=2 * verbose,
    )
    # The spread of huge objectives may overflow, and is not used.
    with config_context(enable_metadata_routing=False), np.errstate(all="ignore"):
        results = search.fit(X, y).cv_results_

    runs = {}
    for at, setting in enumerate(results["params"]):
        status = _STATUSES[int(results["split0_test_status"][at])]
        identity = {
            "step_size": setting["estimator__step_size"],
            "batch_size": int(results["split0_test_batch_size"][at]),
            "repeat": grid["random_state"].index(setting["estimator__random_state"]),
        }
        # Two batch sizes can come to the same count of rows, and then make one run.
        runs[tuple(identity.values())] = {
            **identity,
            "converged": status == "converged",
            "status": status,
            "objective": results["split0_test_objective"][at],
            **{
                cost: results[f"split0_test_{cost}"][at] if status == "converged" else np.inf
                for cost in COSTS
            },
        }
    return list(runs.values())
