"""Regularisation paths: fits at falling strengths, each starting from the last."""

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

from .._engine.paths.continuation import Segment
from .._estimators.base import LinearModel, prepare
from .._estimators.methods import SNSPPLogisticRegression, SNSPPStudentTRegressor
from .._families import fit_scope
from .._families.reporting import summary
from .._inputs.parameters import check_parameters
from .grid import alpha_grid

# A path's arrays, and their names among a segment's fields and its models' attributes.
_FIELDS = {name: name for name in ("alphas", "objectives", "optimalities", "n_iters")}
_FIELDS |= {"coefs": "coef_", "intercepts": "intercept_"}
_CLASSIFICATION_FIELDS = {"dual_gaps": "gaps"}
_REGRESSION_FIELDS = {"scales": "scales", "dfs": "dfs"}


def _path(estimator: LinearModel, data: tuple[Any, Any, Any], alphas: Any, eps: float) -> Bunch:
    check_parameters({"alphas": alphas, "eps": eps})
    with fit_scope():
        family = prepare(estimator, *data)
        grid = alpha_grid(family.fitter, alphas, eps, family.fitter.l1_ratio)
        segments = family.fitter.path(grid)
        if family.progress:
            segments = map(Segment.of, grid, family.fitter.results(grid, family.progress))
        names = _FIELDS | (_REGRESSION_FIELDS if family.classes is None else _CLASSIFICATION_FIELDS)
        parts, statuses, messages = [], [], []
        for segment in segments:
            found = family.models(segment) | segment._asdict()
            parts.append([found[key] for key in names.values()])
            statuses += family.statuses(segment)
            messages += family.warnings(segment)
    if message := summary(messages):
        warnings.warn(f"The path {message}", ConvergenceWarning, stacklevel=3)
    path = Bunch(**dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True)))
    path.statuses, path.n_iters = np.array(statuses), path.n_iters.astype(int)
    path.feature_names, path.feature_groups = family.feature_names, estimator.feature_groups
    if family.classes is not None:
        path.classes = family.classes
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
        all penalised coefficients zero. None means 50. **They are on the mean loss, as in glmnet**,
        and not on the sum, as in scikit-learn's ``LogisticRegression``.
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
        `n_iters` and `statuses`. Also `feature_names` and `feature_groups`, which may be None.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sk_snspp import logistic_path
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> path = logistic_path(X, y, alphas=[0.5, 0.1, 0.01], standardize=True)
    >>> (path.coefs != 0).sum(axis=(1, 2)).tolist()
    [0, 4, 9]
    """
    _refuse(params, "alpha", "C", "warm_start")
    return _path(SNSPPLogisticRegression(**params), (X, y, sample_weight), alphas, eps)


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
        `statuses`. Also `feature_names` and `feature_groups`, which may be None.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sk_snspp import student_t_path
    >>> path = student_t_path(*load_diabetes(return_X_y=True), alphas=5, standardize=True)
    >>> path.coefs.shape, bool(path.coefs[0].any())
    ((5, 10), False)
    """
    _refuse(params, "alpha", "warm_start")
    return _path(SNSPPStudentTRegressor(**params), (X, y, sample_weight), alphas, eps)
