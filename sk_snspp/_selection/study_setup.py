"""What a step-size study finds out before its runs."""

import math
import warnings
from collections.abc import Mapping, Sequence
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
from .wrappers import method_name

_TOO_LOW = (
    "was given optimum={:.6g}, but finds none below {:.6g}, and used stopping='certificate' "
    "instead. Leave optimum out."
)
# With a root mean square this many times another's spread, no step suits both columns.
_UNSCALED = 30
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
    alpha, n_rows
        The strength, which is chosen only once, and the number of rows.
    lowest, optimum
        The least objective that is known, and the runs' target, or None if no optimum was found.
    loss, squared_norm
        The loss there, and a typical row's squared norm. A search's first step follows from them.
    is_unscaled
        Whether the columns' sizes are too unlike for one step size.
    is_revised
        Whether finding the optimum changed the problem; see `Family.revise`.
    """

    alpha: float
    n_rows: int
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
            alpha, problem, posed = family.alpha, family.fitter.problem, family.fitter.problem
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
        if family.fitter.request.settings.centers:
            sizes = columns.scale
        sizes, spreads = (np.delete(values, columns.blank) for values in (sizes, columns.scale))
        # Rare features have small spreads by nature, so the typical column is the yardstick.
        is_unscaled = bool(len(sizes) and sizes.max() > _UNSCALED * np.median(spreads))
        optimum = None if failure else Optimum.of(lowest, problem)
        squared_norm = float(problem.intercept + sizes @ sizes) or 1.0
        found = lowest, optimum, problem.loss, squared_norm, is_unscaled, is_revised
        return cls(alpha, family.data.n_rows, *found)

    def batch_sizes(
        self, estimators: Mapping[str, SingleFit], given: Mapping[str, list[Any] | None]
    ) -> dict[str, list[Any]]:
        """Return each method's batch sizes; those without any share one, so that steps compare."""
        told = {
            name: given[name] or [estimator.batch_size] * (estimator.batch_size != "auto")
            for name, estimator in estimators.items()
        }
        numbers = (size for sizes in told.values() for size in sizes if size != "auto")
        shared = next(numbers, math.ceil(math.sqrt(self.n_rows)))
        return {name: sizes or [shared] for name, sizes in told.items()}

    def first_step(self, estimator: SingleFit) -> float:
        """Return a step that suits the estimator's method on batches of one row, about 1 / L."""
        return _BOLDNESS * METHODS[estimator._method].safe_step(self.loss, self.squared_norm)
