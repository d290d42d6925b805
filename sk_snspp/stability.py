"""Step-size studies: how the cost of convergence depends on the step."""

import math
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from operator import itemgetter
from statistics import median_low
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ._engine.kernels.numbers import TINY, Array
from ._estimators.wrappers import fits_within, named_families
from ._inputs.parameters import check_parameters, generator
from ._inputs.table import Table
from ._selection.study import Run, Survey, Trials, check_cost, least_error, study_warning, tally

__all__ = [
    "NO_CONVERGENCE",
    "StepSizeStudy",
    "digits_reached",
    "epochs_to_convergence",
    "has_diverged",
    "step_size_study",
    "time_to_convergence",
]

#: A run that did not converge scores this, less the digits that it falls short of 15; see
#: :func:`digits_reached`. So it ranks below all that did, and among the others by how far it got.
#: Averaged over 2 to 6 or 10 folds, it stays a round number.
NO_CONVERGENCE = -60_000.0

# The budget of a study that searches: methods that suit a problem need a few tens of passes.
_SEARCH_EPOCHS = 200
# The paper's tolerance, and the loosest at which a comparison still tells something.
_PAPER_RTOL, _LOOSEST_RTOL = 1e-4, 0.1
# The decimal digits of a double, and a score below any that they allow.
_MOST_DIGITS, DIVERGED_DIGITS = 15, -16.0


def time_to_convergence(
    estimator: Any, X: Any = None, y: Any = None, sample_weight: Any = None
) -> float:
    """Score a fit by minus the seconds that it took to converge.

    Pass the function itself as ``scoring`` to :class:`~sklearn.model_selection.GridSearchCV`.
    Give the estimator ``stopping="optimum"`` to measure what the paper does.

    Parameters
    ----------
    estimator : fitted estimator of this package
        The fit to score. It may sit in pipelines and meta-estimators. Where those hold several, as
        ``OneVsRestClassifier`` does, all must converge, and their costs are summed.
    X, y, sample_weight : ignored
        The score describes the training, not the held-out rows.

    Returns
    -------
    float
        Minus the seconds, or at most :data:`NO_CONVERGENCE`.

    Examples
    --------
    >>> from sk_snspp import SAGALogisticRegression
    >>> from sk_snspp.stability import time_to_convergence
    >>> model = SAGALogisticRegression(step_size=0.1).fit([[-1], [0], [1], [2]], [0, 1, 0, 1])
    >>> -60 < time_to_convergence(model) < 0
    True
    """
    return _score(estimator, "time")


def epochs_to_convergence(
    estimator: Any, X: Any = None, y: Any = None, sample_weight: Any = None
) -> float:
    """Score a fit by minus its passes over the data; see :func:`time_to_convergence`.

    Examples
    --------
    >>> from sklearn.datasets import make_classification
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sk_snspp import SAGALogisticRegression
    >>> from sk_snspp.stability import epochs_to_convergence
    >>> X, y = make_classification(300, random_state=0)
    >>> model = SAGALogisticRegression(alpha=0.02, tol=0.01, random_state=0)
    >>> search = GridSearchCV(model, {"step_size": [0.01, 0.03]}, scoring=epochs_to_convergence)
    >>> search.fit(X, y).best_params_
    {'step_size': 0.03}
    """
    return _score(estimator, "epochs")


def has_diverged(estimator: Any, X: Any = None, y: Any = None, sample_weight: Any = None) -> float:
    """Score a fit 1 if it diverged, and else 0.

    Beside a cost in a search's ``scoring``, it lets a display tell such runs from slow ones. Unlike
    in a score, lower is better, so do not refit by it.

    Examples
    --------
    >>> from sk_snspp import SAGALogisticRegression
    >>> from sk_snspp.stability import has_diverged
    >>> has_diverged(SAGALogisticRegression().fit([[-1], [0], [1], [2]], [0, 1, 0, 1]))
    0.0
    """
    return float(any(fit.status_ == "diverged" for fit in fits_within(estimator)))


def digits_reached(
    estimator: Any, X: Any = None, y: Any = None, sample_weight: Any = None
) -> float:
    """Score a fit by minus log10 of its relative error at the end of its run.

    It suits a small budget or a halving search. Set ``tol=0``, so that every run spends its budget,
    and ``stopping="optimum"``; otherwise the error is the certificate, which can lag far behind.

    Returns
    -------
    float
        From -15 to 15, the digits of a double; or -16 for a run that diverged. Of several fits, as
        in a ``OneVsRestClassifier``, it is the lowest.

    Examples
    --------
    >>> from sklearn.datasets import make_classification
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sk_snspp import SAGALogisticRegression
    >>> from sk_snspp.stability import digits_reached
    >>> import warnings
    >>> model = SAGALogisticRegression(stopping="optimum", tol=0, max_epochs=5, random_state=0)
    >>> search = GridSearchCV(model, {"step_size": [100, 0.01, 1e-4]}, scoring=digits_reached)
    >>> with warnings.catch_warnings(action="ignore"):  # no run is meant to converge
    ...     search.fit(*make_classification(300, random_state=0)).best_params_
    {'step_size': 0.01}
    """
    if has_diverged(estimator):
        return DIVERGED_DIGITS
    error = max(fit.history_["optimality"][-1] for fit in fits_within(estimator))
    return -math.log10(min(max(error, 10**-_MOST_DIGITS), 10**_MOST_DIGITS))


def _score(estimator: Any, cost: str) -> float:
    fits = fits_within(estimator)
    if any(fit.status_ != "converged" for fit in fits):
        return NO_CONVERGENCE - (_MOST_DIGITS - digits_reached(estimator))
    return max(-float(sum(fit.history_[cost][-1] for fit in fits)), NO_CONVERGENCE + 1)


@dataclass(frozen=True, eq=False)
class StepSizeStudy:
    """The runs of a :func:`step_size_study`.

    Attributes
    ----------
    runs : dict of ndarray
        An entry per run in each of ``method``, ``step_size``, ``batch_size``, ``repeat``,
        ``converged``, ``status``, ``objective``, ``relative_error``, ``time``, ``epochs`` and
        ``schedule``. The objective and its error are those of the best iterate. The two costs are
        infinite for a run that did not converge. A schedule has its name in the last, and a step
        size of NaN.
    optimum : float
        The objective that the runs had to approach.
    automatic_runs : dict of ndarray
        The runs with ``step_size="auto"``, in the same form.
    rtol : float
        The relative error at which a run counted as converged.

    Examples
    --------
    >>> from sklearn.datasets import make_classification
    >>> from sk_snspp import SAGALogisticRegression
    >>> from sk_snspp.stability import step_size_study
    >>> X, y = make_classification(300, random_state=0)
    >>> study = step_size_study(SAGALogisticRegression(alpha=0.02), X, y, random_state=0)
    >>> sorted(set(study.to_frame().status))
    ['converged', 'diverged', 'max_epochs']
    """

    runs: dict[str, Array]
    optimum: float
    automatic_runs: dict[str, Array] = field(default_factory=dict)
    rtol: float = _PAPER_RTOL

    def to_frame(self) -> Any:
        """Return the runs as a pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.runs)

    def curves(self, cost: str = "time") -> Iterator[tuple[str, int, Array, Array]]:
        """Yield method, batch size, rising step sizes, and the costs by step size and repeat."""
        check_cost(cost)
        return self._by_curve(self.runs[cost])

    def divergences(self) -> Iterator[tuple[str, int, Array, Array]]:
        """Yield the same as `curves`, with whether each run diverged in place of its cost."""
        return self._by_curve(self.runs["status"] == "diverged")

    def references(self, cost: str = "time") -> dict[str, float]:
        """Return each method's mean cost with ``step_size="auto"``, where that was run."""
        check_cost(cost)
        methods, costs = (self.automatic_runs.get(key, np.zeros(0)) for key in ("method", cost))
        return {
            name: float(costs[methods == name].mean()) for name in dict.fromkeys(methods.tolist())
        }

    def schedules(self, cost: str = "time") -> dict[tuple[str, int, str], float]:
        """Return the mean cost of each schedule, by method, batch size and the schedule's name."""
        check_cost(cost)
        costs: dict[tuple[str, int, str], list[float]] = {}
        for at in np.flatnonzero(np.isnan(self.runs["step_size"])):
            key = tuple(self.runs[key].item(at) for key in ("method", "batch_size", "schedule"))
            costs.setdefault(key, []).append(self.runs[cost][at])
        return {key: float(np.mean(values)) for key, values in costs.items()}

    def _by_curve(self, values: Array) -> Iterator[tuple[str, int, Array, Array]]:
        keys, is_constant = ("method", "batch_size", "step_size"), ~np.isnan(self.runs["step_size"])
        methods, sizes, steps = (self.runs[key][is_constant] for key in keys)
        values = values[is_constant]
        for method, size in dict.fromkeys(zip(methods.tolist(), sizes.tolist(), strict=True)):
            places = np.flatnonzero((methods == method) & (sizes == size))
            places = places[np.argsort(steps[places], kind="stable")]
            distinct = np.unique(steps[places])
            yield method, size, distinct, values[places].reshape(len(distinct), -1)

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
            By method: the best ``step_size`` and ``batch_size`` with their ``cost`` and
            ``relative_error``; and, at that batch size, the ``min_step`` and ``max_step`` of the
            unbroken run of good steps around the best, and its width in ``decades``. For a method
            that never converged, the best step is the one that came closest. Its cost is infinite,
            and its range is that step alone.
        """
        errors = self.runs.get("relative_error", np.zeros(len(self.runs["method"])))
        errors = np.where(self.runs.get("status", "") == "diverged", np.inf, errors)
        found: dict[str, list[dict[str, float]]] = {}
        for (method, size, steps, costs), (*_, ends) in zip(
            self.curves(cost), self._by_curve(errors), strict=True
        ):
            means, ends = costs.mean(axis=1), ends.mean(axis=1)
            best = int(np.lexsort((ends, means))[0])
            bad = np.flatnonzero(np.isinf(means) | (means > factor * max(means[best], TINY)))
            low = steps[bad[bad < best].max(initial=-1) + 1]
            high = steps[bad[bad > best].min(initial=len(steps)) - 1]
            setting = {
                "step_size": float(steps[best]),
                "batch_size": size,
                "cost": float(means[best]),
                "relative_error": float(ends[best]),
                "min_step": float(low),
                "max_step": float(high),
                "decades": float(np.log10(high / low)),
            }
            found.setdefault(method, []).append(setting)
        return {name: min(found[name], key=itemgetter("cost", "relative_error")) for name in found}


def step_size_study(
    estimators: Any,
    X: Any,
    y: Any,
    *,
    step_sizes: Any = None,
    batch_sizes: Any = None,
    n_repeats: int = 3,
    n_jobs: int | None = None,
    sample_weight: Any = None,
    offset: Any = None,
    rtol: float | None = None,
    optimum: float | None = None,
    max_epochs: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = 10.0,
    random_state: Any = None,
    verbose: int = 0,
) -> StepSizeStudy:
    """Measure what each method needs to come close to the optimum, at each step size.

    As in the paper, a run trains on all rows and has converged once its objective is within a
    factor ``1 + rtol`` of the optimum: it is a fit with ``stopping="optimum"`` and ``tol=rtol``.
    Runs that fall short do not warn one by one. A single ``ConvergenceWarning`` counts those at
    steps that you gave, and names the likely cause if nearly all of a method's fall short. A search
    of steps warns only if no run of any method converges.

    Parameters
    ----------
    estimators : estimator, or list or dict of estimators
        Unfitted estimators of this package that pose the same problem, or pipelines that end in
        them. A dict gives their names.
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The training rows.
    y : array-like of shape (n_samples,)
        The class labels or the targets.
    step_sizes : array-like, or dict of them by name, default=None
        The step sizes to try, as numbers or schedules; "auto" among them adds the automatic mode
        as a reference. None searches in half decades until the runs fail on both sides, and adds
        that reference. It warns if they still converge eight decades from where it began.
    batch_sizes : array-like, or dict of them by name, default=None
        The batch sizes to try; None takes an estimator's own, if that is a number. The best step
        grows with the batch, so a method that is given none takes the first that another was
        given, or else the root of the number of rows. The automatic reference takes its method's
        first.
    n_repeats : int, default=3
        The runs per setting, each with its own seed.
    n_jobs : int, default=None
        The runs that joblib does at once. They compete for memory, which affects their times.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights of the rows.
    offset : array-like of shape (n_samples,) or (n_samples, n_classes), default=None
        Added to the linear predictor.
    rtol : float, default=None
        The relative error that counts as converged; None takes the paper's 1e-4. If steps and
        budget are left to the study too, and most methods fall short of that, it takes the least
        power of ten, up to 0.1, that half of them reach. The result's ``rtol`` has the value.
    optimum : float, default=None
        The optimal objective. By default it is computed once, by automatic SNSPP. With
        ``df="auto"`` it is the penalised negative log-likelihood, on the objective's scale at df=4.
    max_epochs : float, default=None
        The most passes over the data per run, a budget that is the same on any machine. None keeps
        each estimator's own; where that is None too, a search takes 200.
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

    Examples
    --------
    >>> from sklearn.datasets import make_classification
    >>> from sk_snspp import SAGALogisticRegression, SNSPPLogisticRegression
    >>> from sk_snspp.stability import step_size_study
    >>> X, y = make_classification(300, random_state=0)
    >>> methods = [SNSPPLogisticRegression(alpha=0.02), SAGALogisticRegression(alpha=0.02)]
    >>> best = step_size_study(methods, X, y, random_state=0).summary("epochs")
    >>> best["SNSPP"]["max_step"] > best["SAGA"]["max_step"]
    True
    """
    named, data = named_families(estimators, Table(X, y, sample_weight, offset))
    budget = {"max_iter": max_iter, "max_epochs": max_epochs, "max_time": max_time}
    budget = {key: value for key, value in budget.items() if value is not None}
    tol = _PAPER_RTOL if rtol is None else rtol
    options = {"n_repeats": n_repeats, "rtol": tol, "verbose": verbose}
    check_parameters({**options, **budget, "random_state": random_state})
    steps = _by_method("step_sizes", step_sizes, named)
    sizes = _by_method("batch_sizes", batch_sizes, named)
    survey = Survey.of(next(iter(named.values())), data, tol, optimum)
    sizes = survey.batch_sizes(named, sizes)
    seeds = generator(random_state).choice(2**31, n_repeats, replace=False).tolist()
    searched = [name for name in named if steps[name] is None]
    runners = {name: family.but(**budget) for name, family in named.items()}
    is_open = len(searched) == len(named) and all(
        (runner.params["max_epochs"], runner.params["max_iter"]) == (None, "auto")
        for runner in runners.values()
    )
    for name in searched:
        runners[name].params["max_epochs"] = runners[name].params["max_epochs"] or _SEARCH_EPOCHS

    def trials(name: str) -> Trials:
        return Trials(runners[name].but(tol=tol), data, survey, seeds, n_jobs, verbose > 1)

    def run_all() -> Iterator[tuple[str, list[Run]]]:
        for name in named:
            yield name, (runs := trials(name).over(steps[name], sizes[name]))
            if verbose:
                print(tally(name, runs), flush=True)

    given = dict(run_all())
    reached = median_low(min(map(least_error, runs), default=0) for runs in given.values())
    if rtol is None and is_open and tol < reached <= _LOOSEST_RTOL and not survey.is_unscaled:
        tol = 10.0 ** math.ceil(math.log10(reached))
        given = dict(run_all())
    automatic = {
        name: trials(name).grid(["auto"], sizes[name][0])
        for name in named
        if name in searched or "auto" in steps[name]
    }
    if message := study_warning(given, survey, searched):
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return StepSizeStudy(_columns(given), survey.lowest, _columns(automatic), tol)


def _by_method(parameter: str, grid: Any, names: Collection[str]) -> dict[str, Any]:
    """Return a checked list, or None, for each method."""
    grids = dict(grid) if isinstance(grid, Mapping) else dict.fromkeys(names, grid)
    if unknown := [key for key in grids if key not in names]:
        raise ValueError(f"{parameter} has the keys {unknown}, but the methods are {list(names)}.")
    for values in grids.values():
        check_parameters({parameter: values})
    return {name: None if grids.get(name) is None else list(grids[name]) for name in names}


def _columns(runs: dict[str, list[Run]]) -> dict[str, Array]:
    rows = [(name, *run) for name, found in runs.items() for run in found]
    keys = "method", *Run._fields
    return {key: np.array([row[at] for row in rows]) for at, key in enumerate(keys)}
