"""The path function."""

from typing import Any

from sklearn.utils import Bunch

from ..._inputs.table import Table
from ..._selection.path import fit_path
from .estimators import SNSPPStudentTRegressor


def student_t_path(
    X: Any,
    y: Any,
    *,
    alphas: Any = None,
    eps: float | str = 1e-3,
    sample_weight: Any = None,
    offset: Any = None,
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
    alphas, eps, sample_weight, offset
        As in :func:`logistic_path`.
    **params
        Parameters of :class:`SNSPPStudentTRegressor`, such as `df` and `l1_ratio`. `max_time`
        limits the whole path.

    Returns
    -------
    Bunch
        The estimator's attributes stacked along a first axis, strongest penalty first: `alphas`,
        `coefs`, `intercepts`, `scales`, `dfs`, `objectives`, `optimalities`, `n_iters` and
        `statuses`. Also `feature_names`, `feature_groups` and, with
        `standardize`, the columns' `feature_scales`; these may be None, as may `inlier_mask`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sk_snspp import student_t_path
    >>> path = student_t_path(*load_diabetes(return_X_y=True), alphas=5, standardize=True)
    >>> path.coefs.shape, bool(path.coefs[0].any())
    ((5, 10), False)
    """
    return fit_path(
        SNSPPStudentTRegressor,
        params,
        Table(X, y, sample_weight, offset),
        alphas,
        eps,
        "inlier_mask_",
    )
