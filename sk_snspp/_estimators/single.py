"""Fitting at one strength."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.metadata_routing import UNUSED

from .._engine.driver import Ending, Observer, Record, Result
from .._engine.problem import Point
from .._engine.runtime.clock import Clock
from .._inputs.parameters import UNLIMITED, stopping_of
from .._inputs.table import Table
from . import checkpoints
from .base import LinearModel, parameters
from .callbacks import Callbacks, refuse_unrouted, with_callbacks
from .family import Family, fit_scope
from .offsets import lending
from .optimum import aim_at_optimum
from .preparation import load, make_family
from .reporting import Verdict


@parameters
class SingleFit(LinearModel):
    """An estimator that fits at one strength."""

    alpha: Any = "auto"
    l1_ratio: float = 1.0
    stopping: str = "certificate"
    max_epochs: float | None = None
    warm_start: bool = False

    # They are the callbacks' to request, not the estimator's.
    __metadata_request__fit = dict.fromkeys(["X_val", "y_val", "sample_weight_val"], UNUSED)

    @property
    def _has_given_strength(self) -> bool:
        return isinstance(self.alpha, Real)

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        offset: Any = None,
        X_val: Any = None,
        y_val: Any = None,
        sample_weight_val: Any = None,
        offset_val: Any = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The training rows. The SNSPP estimators also take Dask arrays and data frames.
        y : array-like of shape (n_samples,)
            The class labels or the targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights; see `weight_type`.
        offset : array-like of shape (n_samples,) or (n_samples, n_classes), default=None
            A known part of the linear predictor, such as the logarithm of an exposure. It has a
            column per class if there are more than two. Predictions then need one too.
        X_val, y_val, sample_weight_val : array-like, default=None
            Held-out rows for the callbacks that request them, with metadata routing enabled.
        offset_val : array-like, default=None
            The offsets of `X_val`, which a callback's predictions of it then include.

        Returns
        -------
        self
            The fitted estimator. If `fit` raises, an earlier fit stays as it was.
        """
        params = {"X_val": X_val, "y_val": y_val, "sample_weight_val": sample_weight_val}
        params = {name: value for name, value in params.items() if value is not None}
        with self._all_or_nothing(), lending((X, offset), (X_val, offset_val)):
            verdict = self._fit(Table(X, y, sample_weight, offset), params)
        self._warn(verdict)
        return self

    @with_callbacks
    def _fit(self, table: Table, params: dict[str, Any]) -> Verdict | None:
        refuse_unrouted(params)
        self._check_parameters()
        clock, earlier = Clock(self.max_time), None
        if self.warm_start and hasattr(self, "coef_"):
            earlier = {**vars(self), "coef_": self._dense_coef()}
        data = load(self, table, reset=earlier is None or "n_features_in_" not in earlier)
        max_iter = stopping_of(self._parameters()).max_iter
        callbacks = Callbacks(
            self, max(max_iter, 1) if max_iter < UNLIMITED else None, table, params
        )
        with callbacks.fitting(), fit_scope():
            family = make_family(self, data, clock, earlier=earlier)
            doubt = aim_at_optimum(family) if self.stopping == "optimum" else None
            observers = [*family.progress(), _CallbackObserver(callbacks, family.model)]
            result = family.solved(
                lambda fitter: fitter.solve(
                    family.alpha, checkpoints.restore(family) or family.start, observers
                )
            )
            self.__dict__.update(family.attributes(result, family.alpha))
            self._note_fit(family, result)
            self.__dict__.pop(checkpoints.KEY, None)
            # A fit that fell short may be taken up later, by setting warm_start then.
            if result.checkpoint and (self.warm_start or result.ending is not Ending.CONVERGED):
                self.__dict__[checkpoints.KEY] = checkpoints.store(family, result, vars(self))
            verdict = family.verdict(result, family.params["alpha"])
            return (
                verdict if verdict and verdict.category is ConvergenceWarning else doubt or verdict
            )

    def _note_fit(self, family: Family, result: Result) -> None:
        """Keep what only some estimators need of a fit."""


@dataclass
class _CallbackObserver(Observer):
    """Tells the callbacks of each iteration, and stops at their word."""

    callbacks: Callbacks
    model: Callable[[Point], dict[str, Any]]

    def begin(self) -> None:
        self.callbacks.begin("iteration")

    def end(self, point: Point, record: Record) -> bool:
        is_finite = np.isfinite(record.objective)
        return self.callbacks.end((lambda: self.model(point)) if is_finite else None)
