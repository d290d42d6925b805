"""Regularisation paths: fits at falling strengths, each starting from the last."""

import warnings
from collections.abc import Iterator
from copy import copy
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

from .._engine.clock import Clock
from .._engine.common import Array
from .._engine.continuation import Predictor
from .._engine.driver import Ending, engine_scope
from .._engine.problem import Point
from .methods import SNSPPLogisticRegression, SNSPPStudentTRegressor
from .parameters import check_parameters
from .reporting import complaint, summary
from .single import SingleFit
from .source import Source

_N_ALPHAS = 50
# No strength makes ridge coefficients zero, so their grid starts as if they had this l1 share.
_LEAST_L1_RATIO = 1e-3
_OVERWHELMING = 1e30


class Walk:
    """One estimator's data and solver, kept across the strengths of a path.

    Use it within an `engine_scope`.
    """

    def __init__(self, estimator: SingleFit, source: Source, clock: Clock) -> None:
        self._estimator = estimator
        self.task = estimator._task(source, clock)
        self._null: Point | None = None

    def grid(self, alphas: Any, eps: float, l1_ratio: float) -> Array:
        """Return the given strengths in falling order, or as many as asked for from the top."""
        if not (alphas is None or isinstance(alphas, Integral)):
            return np.sort(np.asarray(alphas, dtype=float))[::-1]
        spacing = np.geomspace(1, eps, _N_ALPHAS if alphas is None else int(alphas))
        return self._alpha_max / max(l1_ratio, _LEAST_L1_RATIO) * spacing

    @cached_property
    def _alpha_max(self) -> float:
        """Fit what is unpenalised, and return the least l1 strength that keeps the rest at zero."""
        lasso = copy(self._estimator)
        lasso.l1_ratio, lasso.verbose, lasso.tol = 1.0, 0, min(lasso.tol, 1e-8)
        problem = self.task.problem
        point = lasso._run(self.task, problem.evaluate(problem.null.coef), _OVERWHELMING).point
        self._null = point
        penalty = lasso._penalty(1 / point.problem.loss.unit, problem.data.n_columns)
        ratios = penalty.dual_norm(point.gradient[:-1]) / penalty.threshold
        # The margin keeps rounding from letting a coefficient in.
        return (1 + 1e-12) * float(np.max(ratios, where=penalty.threshold > 0, initial=0)) or 1.0

    def fits(self, alphas: Array) -> Iterator[tuple[SingleFit, str | None]]:
        """Yield a fitted estimator per strength, with its complaint if it has one."""
        estimator, n_features = self._estimator, self.task.problem.data.n_columns
        predictor = Predictor(self.task.solver, estimator.tol, estimator.max_iter)
        first = self._null or estimator._cold_start(self.task, alphas[0])
        for alpha in alphas:
            start = predictor.start(alpha, estimator._penalty(alpha, n_features), first)
            result = estimator._run(self.task, start, alpha)
            if result.ending is not Ending.COLLAPSED:
                predictor.record(alpha, result.point)
            fitted = copy(self._estimator)
            fitted.__dict__.update(fitted._attributes(self.task, result, alpha))
            yield fitted, complaint(result, fitted.tol)


def _path(
    estimator: SingleFit,
    data: tuple[Any, Any, Any],
    alphas: Any,
    eps: float,
    extras: dict[str, str],
) -> Bunch:
    check_parameters({**estimator._parameters(), "alphas": alphas, "eps": eps})
    clock, source = Clock(estimator.max_time), estimator._check_source(*data)
    names = {
        "alphas": "alpha_",
        "coefs": "coef_",
        "intercepts": "intercept_",
        "objectives": "objective_",
        "optimalities": "optimality_",
        "n_iters": "n_iter_",
        "statuses": "status_",
        **extras,
    }
    rows, complaints = [], []
    with engine_scope():
        walk = Walk(estimator, source, clock)
        for fitted, shortcoming in walk.fits(walk.grid(alphas, eps, estimator.l1_ratio)):
            rows.append([getattr(fitted, attribute) for attribute in names.values()])
            complaints.append(shortcoming)
    if message := summary(complaints):
        warnings.warn(f"The path {message}", ConvergenceWarning, stacklevel=3)
    path = Bunch(**dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True)))
    path.n_iters = path.n_iters.ravel()
    return path


def _refuse(params: dict[str, Any], *names: str) -> None:
    for name in names:
        if name in params:
            raise TypeError(f"A path takes no {name!r}: it is warm-started along `alphas`.")


def logistic_path(
    X: Any,
    y: Any,
    *,
    alphas: Any = None,
    eps: float = 1e-3,
    sample_weight: Any = None,
    **params: Any,
) -> Bunch:
    """Fit logistic regression along falling strengths of the penalty.

    Parameters
    ----------
    X : array-like, sparse matrix or Dask collection of shape (n_samples, n_features)
        The training rows.
    y : array-like of shape (n_samples,)
        The class labels.
    alphas : int or array-like, default=None
        The strengths, or how many to space evenly, on a log scale, down from the least that makes
        all penalised coefficients zero. None means 50.
    eps : float, default=1e-3
        The ratio of the last to the first of an automatic grid.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights of the rows.
    **params
        Parameters of :class:`SNSPPLogisticRegression`, such as `l1_ratio` and `tol`. `max_time`
        limits the whole path.

    Returns
    -------
    Bunch
        `classes`, and the estimator's attributes stacked along a first axis, strongest penalty
        first: `alphas`, `coefs`, `intercepts`, `objectives`, `optimalities`, `dual_gaps`,
        `n_iters` and `statuses`.
    """
    _refuse(params, "alpha", "C", "warm_start")
    estimator = SNSPPLogisticRegression(**params)
    path = _path(estimator, (X, y, sample_weight), alphas, eps, {"dual_gaps": "dual_gap_"})
    path.classes = estimator.classes_
    return path


def student_t_path(
    X: Any,
    y: Any,
    *,
    alphas: Any = None,
    eps: float = 1e-3,
    sample_weight: Any = None,
    **params: Any,
) -> Bunch:
    """Fit Student-t regression along falling strengths of the penalty.

    The problem is not convex: where it has several local minima, the path follows one of them,
    and a fit from scratch may find another.

    Parameters
    ----------
    X : array-like, sparse matrix or Dask collection of shape (n_samples, n_features)
        The training rows.
    y : array-like of shape (n_samples,)
        The targets.
    alphas, eps, sample_weight
        As in :func:`logistic_path`.
    **params
        Parameters of :class:`SNSPPStudentTRegressor`, such as `df` and `l1_ratio`. `max_time`
        limits the whole path.

    Returns
    -------
    Bunch
        The estimator's attributes stacked along a first axis, strongest penalty first: `alphas`,
        `coefs`, `intercepts`, `scales`, `dfs`, `objectives`, `optimalities`, `n_iters` and
        `statuses`.
    """
    _refuse(params, "alpha", "warm_start")
    extras = {"scales": "scale_", "dfs": "df_"}
    return _path(SNSPPStudentTRegressor(**params), (X, y, sample_weight), alphas, eps, extras)
