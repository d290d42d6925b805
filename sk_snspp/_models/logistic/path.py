"""The path function."""

from typing import Any

from sklearn.utils import Bunch

from ..._inputs.table import Table
from ..._selection.path import fit_path
from .estimators import SNSPPLogisticRegression


def logistic_path(
    X: Any,
    y: Any,
    *,
    alphas: Any = None,
    eps: float | str = 1e-3,
    sample_weight: Any = None,
    offset: Any = None,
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
    eps : float or "auto", default=1e-3
        The ratio of the last to the first of an automatic grid. "auto", a search's default, means
        1e-3 here, where no rows are held out.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights of the rows.
    offset : array-like of shape (n_samples,) or (n_samples, n_classes), default=None
        Added to the linear predictor.
    **params
        Parameters of :class:`SNSPPLogisticRegression`, such as `l1_ratio` and `tol`. `max_time`
        limits the whole path.

    Returns
    -------
    Bunch
        `classes`, and the estimator's attributes stacked along a first axis, strongest penalty
        first: `alphas`, `coefs`, `intercepts`, `objectives`, `optimalities`, `dual_gaps`,
        `n_iters` and `statuses`. Also `feature_names`, `feature_groups` and, with
        `standardize`, the columns' `feature_scales`; these may be None.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sk_snspp import logistic_path
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> path = logistic_path(X, y, alphas=[0.5, 0.1, 0.01], standardize=True)
    >>> (path.coefs != 0).sum(axis=(1, 2)).tolist()
    [0, 4, 9]
    """
    return fit_path(
        SNSPPLogisticRegression, params, Table(X, y, sample_weight, offset), alphas, eps
    )
