"""The estimators that fit at one strength, the solvers' own parameters, and the paths."""

from dataclasses import dataclass, fields
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.utils import Bunch
from sklearn.utils.metadata_routing import UNUSED

from .._engine.driver import Ending, Observer, Record, Result
from .._engine.kernels.clock import Clock
from .._engine.matrices.base import as_dense
from .._engine.problem import Point
from .._fit.checkpoints import CHECKPOINT, checkpoint_of
from .._fit.family import Attributes
from .._fit.single import Fit, fit_model
from .._fit.training import Training
from .._inputs.parameters import UNLIMITED, AtOneStrength, check_parameters, parameters, stopping_of
from .._inputs.table import Table
from .._selection.path import DEFAULT_EPS, fit_path
from .base import LinearModel, lending, posed_by
from .callbacks import Callbacks, refuse_unrouted, with_callbacks


class BySAGA(LinearModel):
    """Proximal mini-batch SAGA."""

    _method = "SAGA"


class ByAdaGrad(LinearModel):
    """Proximal mini-batch AdaGrad."""

    _method = "AdaGrad"


@parameters
class BySVRG(LinearModel):
    """Proximal mini-batch SVRG."""

    inner_iter: int | str = "auto"
    snapshot: str = "last"

    _method = "SVRG"


@parameters
class BySNSPP(BySVRG):
    """SVRG's snapshots, with implicit steps between them."""

    variance_reduction: bool = True
    newton_tol: float | str = "auto"

    _method = "SNSPP"


@parameters
class SingleFit(AtOneStrength, LinearModel):
    """An estimator that fits at one strength."""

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
            found = self._fit(Table(X, y, sample_weight, offset), params)
        self._warn(found.diagnostic, found.family.names)
        return self

    @with_callbacks
    def _fit(self, given: Table, params: dict[str, Any]) -> Fit:
        refuse_unrouted(params)
        self._check_parameters()
        clock, earlier = Clock(self.max_time), None
        if self.warm_start and hasattr(self, "coef_"):
            earlier = {**vars(self), "coef_": as_dense(self.coef_)}
        table = self._checked(given, reset=earlier is None or "n_features_in_" not in earlier)
        family = self._family()
        max_iter = stopping_of(family.params).max_iter
        most = max(max_iter, 1) if max_iter < UNLIMITED else None
        callbacks = Callbacks(self, most, given, params)
        with callbacks.fitting():
            observe = partial(_CallbackObserver, callbacks)
            found = fit_model(
                family, table, clock, earlier=earlier, observe=observe, keep=self._state
            )
            self._keep(found.family.fitted)
        return found

    def _state(self, training: Training, result: Result) -> Attributes:
        """Return what intervals need, and what a later call goes on from."""
        # A fit that fell short may be taken up later, by setting warm_start then.
        is_kept = result.checkpoint and (self.warm_start or result.ending is not Ending.CONVERGED)
        checkpoint = checkpoint_of(training, result, training.family.fitted) if is_kept else None
        return {CHECKPOINT: checkpoint} | training.noise(result.point)


@dataclass
class _CallbackObserver(Observer):
    """Tells the callbacks of each iteration, and stops at their word."""

    callbacks: Callbacks
    training: Training

    def begin(self) -> None:
        self.callbacks.begin("iteration")

    def end(self, point: Point, record: Record) -> bool:
        is_finite = np.isfinite(record.objective)
        return self.callbacks.end((lambda: self.training.model(point)) if is_finite else None)


def path_of(
    kind: type[SingleFit], params: dict[str, Any], table: Table, alphas: Any, eps: float | str
) -> Bunch:
    """Return the path of an estimator with these parameters."""
    for name in {"alpha", "C", "warm_start"} & params.keys() & {f.name for f in fields(kind)}:
        raise TypeError(f"A path takes no {name!r}: it is warm-started along `alphas`.")
    for name in {"stopping", "max_epochs"} & params.keys():
        raise TypeError(f"A path takes no {name!r}, which is for single fits.")
    # Any number gives the defaults of a given strength: a path chooses nothing.
    estimator = kind(**params, alpha=1.0)
    check_parameters({"alphas": alphas, "eps": eps})
    family, table = posed_by(estimator, table)
    # Without held-out rows there is nothing to fit the end of a grid to.
    path, failure = fit_path(family, table, alphas, DEFAULT_EPS if isinstance(eps, str) else eps)
    if failure:
        failure.warn("The path", family.params, family.names)
    return path
