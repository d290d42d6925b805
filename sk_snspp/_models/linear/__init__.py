"""Least squares: the estimator, its search and its path."""

from typing import Any

from sklearn.utils import Bunch

from ..._estimators.base import LinearRegressor
from ..._estimators.docstrings import Entries, documented
from ..._estimators.search import CrossValidated
from ..._estimators.single import BySNSPP, path_of
from ..._estimators.streaming import Streaming
from ..._inputs.parameters import parameters
from ..._inputs.table import Table
from .family import Linear

_ENTRIES = Entries(
    objective=r"""As scikit-learn's ``ElasticNet`` and glmnet's Gaussian lasso, it minimises

.. math:: \operatorname{mean}_i \frac{(x_i^\top w + c - y_i)^2}{2} + \alpha P(w)""",
    example="""
>>> from sklearn.datasets import load_diabetes
>>> from sk_snspp import {name}
>>> X, y = load_diabetes(return_X_y=True)
>>> model = {name}().fit(X[::2], y[::2])
>>> bool(model.score(X[1::2], y[1::2]) > 0.4)
True""",
)


class _LeastSquares(LinearRegressor):
    _kind, _entries = Linear, _ENTRIES


@documented
@parameters
class SNSPPLinearRegression(_LeastSquares, Streaming, BySNSPP):
    """The lasso and its relatives, by semismooth Newton stochastic proximal point steps."""


@documented
@parameters
class SNSPPLinearRegressionCV(_LeastSquares, CrossValidated):
    """Sparse least squares whose penalty is chosen by cross-validation."""

    _single = SNSPPLinearRegression


def linear_path(
    X: Any,
    y: Any,
    *,
    alphas: Any = None,
    eps: float | str = 1e-3,
    sample_weight: Any = None,
    offset: Any = None,
    **params: Any,
) -> Bunch:
    """Fit least squares along falling strengths of the penalty.

    Parameters
    ----------
    X, y, alphas, eps, sample_weight, offset
        As in :func:`logistic_path`; y holds numbers.
    **params
        Parameters of :class:`SNSPPLinearRegression`.

    Returns
    -------
    Bunch
        That of :func:`logistic_path`, without `classes`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sk_snspp import linear_path
    >>> path = linear_path(*load_diabetes(return_X_y=True), alphas=3, standardize=True)
    >>> path.coefs.any(axis=1).tolist()
    [False, True, True]
    """
    return path_of(SNSPPLinearRegression, params, Table(X, y, sample_weight, offset), alphas, eps)
