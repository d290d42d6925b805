"""Regularisation paths: fits at falling strengths, each starting from the last."""

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

from .._estimators.base import LinearModel, prepare
from .._estimators.methods import SNSPPLogisticRegression, SNSPPStudentTRegressor
from .._families import fit_scope
from .._families.reporting import summary
from .._inputs.parameters import check_parameters
from .grid import alpha_grid


def _path(
    estimator: LinearModel,
    data: tuple[Any, Any, Any],
    alphas: Any,
    eps: float,
    extras: dict[str, str],
) -> Bunch:
    check_parameters({"alphas": alphas, "eps": eps})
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
    rows, messages = [], []
    with fit_scope():
        family = prepare(estimator, *data)
        grid = alpha_grid(family.fitter, alphas, eps, family.fitter.l1_ratio)
        for alpha, result in zip(grid, family.fitter.path(grid, family.progress), strict=True):
            attributes = family.attributes(result, alpha)
            rows.append([attributes[name] for name in names.values()])
            messages.append(family.warning(result))
    if message := summary(messages):
        warnings.warn(f"The path {message}", ConvergenceWarning, stacklevel=3)
    path = Bunch(**dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True)))
    path.n_iters = path.n_iters.ravel()
    if "classes_" in attributes:
        path.classes = attributes["classes_"]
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
    extras = {"dual_gaps": "dual_gap_"}
    return _path(SNSPPLogisticRegression(**params), (X, y, sample_weight), alphas, eps, extras)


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
