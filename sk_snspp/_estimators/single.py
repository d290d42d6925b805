"""Fitting one model: from checked input to a run of the engine, and on to fitted attributes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._engine.clock import Clock
from .._engine.common import Array
from .._engine.data import Dataset
from .._engine.dispersion import Dispersion
from .._engine.driver import Observer, Record, Result, engine_scope, solve
from .._engine.losses import Loss
from .._engine.matrices import Columns
from .._engine.matrices.columns import LARGEST, SMALLEST
from .._engine.penalties import ElasticNet
from .._engine.problem import Point, Problem
from .._engine.solvers import Settings, Solver
from .base import LinearModel, parameters
from .callbacks import Tasks, with_callbacks
from .parameters import check_parameters, check_weights, generator, settings
from .reporting import STATUS, Progress, complaint
from .source import Block, Source
from .validation import check_finite


@dataclass(frozen=True)
class Task:
    """Data, loss and solver, ready to be run at one penalty or along a path."""

    problem: Problem
    solver: Solver
    dispersion: Dispersion | None
    total_weight: float
    dtype: np.dtype[Any]


@parameters
class SingleFit(LinearModel, ABC):
    """An estimator with one penalty. A loss's class and a method's class complete it."""

    l1_ratio: float = 1.0
    warm_start: bool = False

    @abstractmethod
    def _solver_class(self, settings: Settings) -> type[Solver]: ...

    @abstractmethod
    def _pose(self, source: Source, warm: bool) -> tuple[Dataset, float, Loss, Dispersion | None]:
        """Return the data, the sum of its weights, the loss, and what estimates its parameters."""

    @abstractmethod
    def _alpha(self, total_weight: float) -> float: ...

    @abstractmethod
    def _model_attributes(self, weights: Array, intercept: Array, loss: Any) -> dict[str, Any]:
        """Return the fitted attributes that predictions need."""

    @abstractmethod
    def _run_attributes(self, result: Result) -> dict[str, Any]:
        """Return the fitted attributes whose form differs between classifiers and regressors."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The training rows. The two SNSPP estimators also take Dask arrays and data frames.
        y : array-like of shape (n_samples,)
            The class labels or the targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights; an integer weight counts a row that many times.

        Returns
        -------
        self
            The fitted estimator. If `fit` raises, an earlier fit stays as it was.
        """
        with self._all_or_nothing():
            shortcoming = self._fit(X, y, sample_weight)
        self._warn(shortcoming)
        return self

    @with_callbacks
    def _fit(self, X: Any, y: Any, weights: Any, target: float = -np.inf) -> str | None:
        """Fit, stopping early at a `target` objective, and return any complaint."""
        check_parameters(self._parameters())
        clock, warm = Clock(self.max_time), self.warm_start and hasattr(self, "coef_")
        source = self._check_source(X, y, weights, reset=not warm)
        tasks = Tasks(self, max(self.max_iter, 1), X, y, weights)
        with tasks.fitting(), engine_scope():
            task = self._task(source, clock, warm)
            alpha = self._alpha(task.total_weight)
            observer = _Reporter(tasks, target, lambda point: self._model(task, point))
            start = self._warm_start(task) if warm else self._cold_start(task, alpha)
            result = self._run(task, start, alpha, observer)
            self.__dict__.update(self._attributes(task, result, alpha))
        return complaint(result, self.tol)

    def _task(self, source: Source, clock: Clock, warm: bool = False) -> Task:
        data, total_weight, loss, dispersion = self._pose(source, warm)
        chosen = settings(self._parameters(), data.n_rows)
        columns = Columns.of(
            data.moments(), intercept=self.fit_intercept, centered=chosen.step_size is None
        )
        if not columns.scale.max() <= LARGEST:
            source.each(_check_finite)
            raise ValueError(
                f"Column {np.argmin(columns.scale <= LARGEST)} of X has values too large to square "
                f"safely, beyond {LARGEST:g}; rescale it."
            )
        data.standardize(columns)
        problem = Problem.of(data, loss, self._penalty(1.0, data.n_columns), self.fit_intercept)
        solver = self._solver_class(chosen)(chosen, generator(self.random_state), clock)
        return Task(problem, solver, dispersion, total_weight, source.dtype)

    def _penalty(self, alpha: float, n_features: int) -> ElasticNet:
        weights = self.penalty_weights
        if weights is not None:
            weights = check_weights(weights, n_features, "penalty_weights")
        return ElasticNet.of(float(alpha), float(self.l1_ratio), weights, self.positive)

    def _cold_start(self, task: Task, alpha: float) -> Point:
        return task.problem.evaluate(task.problem.null.coef)

    def _warm_start(self, task: Task) -> Point:
        problem = task.problem
        weights = np.atleast_2d(self._dense_coef()).T.astype(float)
        if self.positive:
            weights = np.maximum(weights, 0)
        return problem.evaluate(problem.to_engine(weights, np.atleast_1d(self.intercept_)))

    def _run(
        self, task: Task, start: Point, alpha: float, observer: Observer | None = None
    ) -> Result:
        data = task.problem.data
        penalty = self._penalty(alpha, data.n_columns)
        tiny = np.flatnonzero(data.columns.scale <= SMALLEST)
        if len(tiny) and (penalty.take(tiny).l1 + penalty.take(tiny).l2 < 1e-50).any():
            raise ValueError(
                f"Column {tiny[0]} of X has values too small to square safely, below {SMALLEST:g}, "
                "and no penalty that would rule it out; rescale it."
            )
        progress = Progress(self.verbose)
        result = solve(
            start.under(penalty),
            task.solver,
            tol=self.tol,
            max_iter=self.max_iter,
            dispersion=task.dispersion and replace(task.dispersion),
            observers=[progress, observer] if observer else [progress],
        )
        progress.close(result.ending)
        return result

    def _canonical(self, point: Point) -> Array:
        """Choose among coefficients that make the same model."""
        return point.coef

    def _model(self, task: Task, point: Point) -> dict[str, Any]:
        weights, intercept = point.problem.to_caller(self._canonical(point), task.dtype)
        return self._model_attributes(weights, intercept, point.problem.loss)

    def _attributes(self, task: Task, result: Result, alpha: float) -> dict[str, Any]:
        history = zip(Record._fields, zip(*result.history, strict=True), strict=True)
        return {
            **self._model(task, result.point),
            **self._run_attributes(result),
            "alpha_": float(alpha),
            "step_size_": float(task.solver.step_size),
            "batch_size_": int(task.solver.batch_size),
            "objective_": result.point.objective,
            "optimality_": float(result.certificate.optimality),
            "status_": STATUS[result.ending],
            "history_": {name: np.array(values) for name, values in history},
        }


@dataclass
class _Reporter(Observer):
    """Tells the callbacks of each iteration, and stops at their word or at the target."""

    tasks: Tasks
    target: float
    model: Callable[[Point], dict[str, Any]]

    def begin(self) -> None:
        self.tasks.begin("iteration")

    def end(self, point: Point, record: Record) -> bool:
        attributes = (lambda: self.model(point)) if np.isfinite(record.objective) else None
        return self.tasks.end(attributes) or record.objective <= self.target


def _check_finite(block: Block) -> None:
    check_finite(block.X)
