"""Step-size studies: how the cost of convergence depends on the step."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning

from ._engine.common import Array
from ._estimators.methods import SNSPPLogisticRegression, SNSPPStudentTRegressor
from ._estimators.single import SingleFit
from ._inputs.parameters import check_parameters, generator
from ._selection.scoring import final_step, method_name
from ._selection.trials import check_cost, run_trials

__all__ = [
    "NO_CONVERGENCE",
    "StepSizeStudy",
    "epochs_to_convergence",
    "step_size_study",
    "time_to_convergence",
]

#: The score of a run that did not converge. It is finite, so that a search can average and rank
#: it, and so low that one such run puts a setting behind every setting without any.
NO_CONVERGENCE = -1e15

_SOLVER_PARAMETERS = {"step_size", "batch_size", "tol", "max_iter", "max_time", "random_state"}
_SOLVER_PARAMETERS |= {"warm_start", "verbose", "replace", "inner_iter", "snapshot"}
_SOLVER_PARAMETERS |= {"variance_reduction", "newton_tol"}


def time_to_convergence(
    estimator: Any, X: Any = None, y: Any = None, sample_weight: Any = None
) -> float:
    """Score a fit by minus the seconds that it took to converge.

    Pass the function itself as ``scoring`` to :class:`~sklearn.model_selection.GridSearchCV`.

    Parameters
    ----------
    estimator : fitted estimator of this package, or a Pipeline that ends in one
        The fit to score.
    X, y, sample_weight : ignored
        The score describes the training, not the held-out rows.

    Returns
    -------
    float
        Minus the seconds, or :data:`NO_CONVERGENCE`.
    """
    return _score(estimator, "time")


def epochs_to_convergence(
    estimator: Any, X: Any = None, y: Any = None, sample_weight: Any = None
) -> float:
    """Score a fit by minus its passes over the data; see :func:`time_to_convergence`."""
    return _score(estimator, "epochs")


def _score(estimator: Any, cost: str) -> float:
    fit = final_step(estimator)
    return -float(fit.history_[cost][-1]) if fit.status_ == "converged" else NO_CONVERGENCE


@dataclass(frozen=True, eq=False)
class StepSizeStudy:
    """The runs of a :func:`step_size_study`.

    Attributes
    ----------
    runs : dict of ndarray
        An entry per run in each of ``method``, ``step_size``, ``batch_size``, ``repeat``,
        ``converged``, ``status``, ``objective``, ``time`` and ``epochs``. The two costs are
        infinite for a run that did not converge.
    optimum : float
        The objective that the runs had to approach.
    """

    runs: dict[str, Array]
    optimum: float

    def to_frame(self) -> Any:
        """Return the runs as a pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.runs)

    def curves(self, cost: str = "time") -> Iterator[tuple[str, int, Array, Array]]:
        """Yield method, batch size, rising step sizes, and the costs by step size and repeat."""
        check_cost(cost)
        methods, sizes, steps = (self.runs[key] for key in ("method", "batch_size", "step_size"))
        for method, size in dict.fromkeys(zip(methods.tolist(), sizes.tolist(), strict=True)):
            own = np.flatnonzero((methods == method) & (sizes == size))
            own = own[np.argsort(steps[own], kind="stable")]
            distinct = np.unique(steps[own])
            yield method, size, distinct, self.runs[cost][own].reshape(len(distinct), -1)

    def summary(self, cost: str = "time", factor: float = np.inf) -> dict[str, dict[str, float]]:
        """Return each method's best setting and its range of good steps.

        Parameters
        ----------
        cost : {"time", "epochs"}, default="time"
            What a setting is judged by, as a mean over the repeats.
        factor : float, default=inf
            A step is good if all repeats converged, at a cost of at most `factor` times the
            method's best.

        Returns
        -------
        dict of dict
            By method: the best ``step_size`` and ``batch_size`` with their ``cost``; and, at that
            batch size, the ``min_step`` and ``max_step`` of the unbroken run of good steps around
            the best, and its width in ``decades``. A method that never converged has an infinite
            cost, zero decades and NaN for the rest.
        """
        unknown = dict.fromkeys(["step_size", "batch_size", "min_step", "max_step"], np.nan)
        summary: dict[str, dict[str, float]] = {}
        for method, size, steps, costs in self.curves(cost):
            means = costs.mean(axis=1)
            best = int(means.argmin())
            summary.setdefault(method, {**unknown, "cost": np.inf, "decades": 0.0})
            if means[best] < summary[method]["cost"]:
                bad = np.flatnonzero(np.isinf(means) | (means > factor * max(means[best], 1e-300)))
                low = steps[bad[bad < best].max(initial=-1) + 1]
                high = steps[bad[bad > best].min(initial=len(steps)) - 1]
                summary[method] = {
                    "step_size": float(steps[best]),
                    "batch_size": size,
                    "min_step": float(low),
                    "max_step": float(high),
                    "cost": float(means[best]),
                    "decades": float(np.log10(high / low)),
                }
        return summary


def step_size_study(
    estimators: Any,
    X: Any,
    y: Any,
    *,
    step_sizes: Any,
    batch_sizes: Any = ("auto",),
    n_repeats: int = 3,
    n_jobs: int | None = None,
    sample_weight: Any = None,
    rtol: float = 1e-4,
    optimum: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = 10.0,
    random_state: Any = None,
    verbose: int = 0,
) -> StepSizeStudy:
    """Measure what each method needs to come close to the optimum, at each step size.

    The runs are candidates of a :class:`~sklearn.model_selection.GridSearchCV` that trains on all
    rows. As in the paper, a run has converged once its objective is within a factor
    ``1 + rtol`` of the optimum. Runs that fall short do not warn one by one; a single
    ``ConvergenceWarning`` counts them.

    Parameters
    ----------
    estimators : estimator, or list or dict of estimators
        Unfitted estimators of this package that pose the same problem. A dict gives their names.
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The training rows.
    y : array-like of shape (n_samples,)
        The class labels or the targets.
    step_sizes : array-like, or dict of them by name
        The step sizes to try.
    batch_sizes : array-like, or dict of them by name, default=("auto",)
        The batch sizes to try.
    n_repeats : int, default=3
        The runs per setting, each with its own seed.
    n_jobs : int, default=None
        The runs that joblib does at once. They compete for memory, which affects their times.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights of the rows.
    rtol : float, default=1e-4
        The relative distance to the optimum that counts as converged.
    optimum : float, default=None
        The optimal objective. By default it is computed once, by automatic SNSPP.
    max_iter : int, default=None
        The most iterations per run; None keeps each estimator's own.
    max_time : float, default=10.0
        The most seconds per run; None keeps each estimator's own.
    random_state : int, RandomState or Generator, default=None
        Seeds the repeats.
    verbose : int, default=0
        1 counts each method's runs as they finish; 2 adds a line per run.

    Returns
    -------
    StepSizeStudy
        The runs.
    """
    named = _named(estimators)
    budget = {"max_iter": max_iter, "max_time": max_time}
    budget = {key: value for key, value in budget.items() if value is not None}
    check_parameters(
        {
            "n_repeats": n_repeats,
            "rtol": rtol,
            "random_state": random_state,
            "verbose": verbose,
            **budget,
        }
    )
    grids = {name: _grid(name, step_sizes, batch_sizes) for name in named}
    if optimum is None:
        optimum = _optimum(next(iter(named.values())), X, y, sample_weight)
    seeds = generator(random_state).choice(2**31, n_repeats, replace=False).tolist()

    rows: list[dict[str, Any]] = []
    tallies = []
    for name, estimator in named.items():
        runner = clone(estimator).set_params(tol=0, **budget)
        grid, target = {**grids[name], "random_state": seeds}, optimum + rtol * abs(optimum)
        found = run_trials(runner, grid, target, (X, y, sample_weight), n_jobs, verbose > 1)
        rows += [{"method": name, **row} for row in found]
        counts = Counter(row["status"] for row in found)
        tallies.append(f"{name}: " + ", ".join(f"{n} {status}" for status, n in counts.items()))
        if verbose:
            print(tallies[-1], flush=True)

    if n_failed := sum(not row["converged"] for row in rows):
        warnings.warn(
            f"{n_failed} of {len(rows)} runs did not converge ({'; '.join(tallies)}). That is "
            "expected at the ends of a range of steps; for more time, raise max_time or max_iter.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return StepSizeStudy({key: np.array([row[key] for row in rows]) for key in rows[0]}, optimum)


def _named(estimators: Any) -> dict[str, SingleFit]:
    if isinstance(estimators, Mapping):
        named = dict(estimators)
    else:
        listed = estimators if isinstance(estimators, Sequence) else [estimators]
        named = {method_name(estimator): estimator for estimator in listed}
        if len(named) < len(listed):
            raise ValueError("Two estimators use the same method; pass a dict to name them.")
    if not named or not all(isinstance(estimator, SingleFit) for estimator in named.values()):
        raise TypeError("estimators must be one or more of this package's eight plain estimators.")
    first, *others = (_problem(estimator) for estimator in named.values())
    for other in others:
        for key in sorted(first.keys() | other.keys()):
            if not np.array_equal(first.get(key, "unset"), other.get(key, "unset")):
                raise ValueError(f"The estimators must pose one problem, but differ in {key!r}.")
    if first.get("df") == "auto":
        raise ValueError("With df='auto' there is no single objective to approach; give df.")
    return named


def _problem(estimator: Any) -> dict[str, Any]:
    check_parameters(estimator.get_params())
    return {key: v for key, v in estimator.get_params().items() if key not in _SOLVER_PARAMETERS}


def _grid(name: str, step_sizes: Any, batch_sizes: Any) -> dict[str, list[Any]]:
    given = {"step_sizes": step_sizes, "batch_sizes": batch_sizes}
    own: dict[str, Any] = {
        key: v.get(name) if isinstance(v, Mapping) else v for key, v in given.items()
    }
    check_parameters(own)
    return {
        "step_size": sorted(set(map(float, own["step_sizes"]))),
        "batch_size": list(own["batch_sizes"]),
    }


def _optimum(estimator: Any, X: Any, y: Any, weights: Any) -> float:
    reference = SNSPPLogisticRegression if is_classifier(estimator) else SNSPPStudentTRegressor
    return float(
        reference(**_problem(estimator), tol=1e-7, random_state=0).fit(X, y, weights).objective_
    )
