"""Quantile regression: the estimator, its search and its path."""

from typing import Any

from sklearn.utils import Bunch

from ..._estimators.base import LinearRegressor
from ..._estimators.docstrings import Entries, documented
from ..._estimators.search import CrossValidated
from ..._estimators.single import BySNSPP, path_of
from ..._estimators.streaming import Streaming
from ..._inputs.parameters import parameters
from ..._inputs.table import Table
from .family import Quantile

_ENTRIES = Entries(
    objective=r"""As :math:`h \to 0` the loss below becomes the pinball loss of scikit-learn's
``QuantileRegressor``. With :math:`\tau` for `quantile` and :math:`r_i = y_i - x_i^\top w - c`, it
minimises

.. math::
    \operatorname{mean}_i \left(\tau r_i + h \log(1 + e^{-r_i / h})\right) - \kappa h
    + \alpha s P(w / s)

where :math:`s` is ``spread_``, and the constant :math:`\kappa` keeps the bandwidth :math:`h` at a
small share of the noise;""",
    example="""
>>> from sklearn.datasets import load_diabetes
>>> from sk_snspp import {name}
>>> X, y = load_diabetes(return_X_y=True)
>>> model = {name}(quantile=0.9).fit(X, y)
>>> print((y < model.predict(X)).mean().round(1))
0.9""",
    parameters="""
alpha : float or "auto", default="auto"
    The strength of the penalty. "auto" sets it from the shape of X and `quantile`, with no search.
    A number poses the problem on the columns as given; see `standardize`.
quantile : float, default=0.5
    The share of y that lies below the prediction, strictly between 0 and 1.
scoring : str or callable, default=None
    The held-out score to maximise; None means minus the mean pinball loss.
""",
    attributes="""
bandwidth_ : float
    The width over which the loss is smoothed, in the unit of y. ``dual_gap_`` is for this width.
spread_ : float
    A robust standard deviation of y. It frees a ridge's strength of the unit of y.
""",
)


@parameters
class _QuantileModel(LinearRegressor):
    quantile: float = 0.5

    _kind, _entries = Quantile, _ENTRIES


@documented
@parameters
class SNSPPQuantileRegressor(_QuantileModel, Streaming, BySNSPP):
    """Sparse quantile regression by semismooth Newton stochastic proximal point steps."""


@documented
@parameters
class SNSPPQuantileRegressorCV(_QuantileModel, CrossValidated):
    """Sparse quantile regression whose penalty is chosen by cross-validation."""

    _single = SNSPPQuantileRegressor


def quantile_path(
    X: Any,
    y: Any,
    *,
    alphas: Any = None,
    eps: float | str = 1e-3,
    sample_weight: Any = None,
    offset: Any = None,
    **params: Any,
) -> Bunch:
    """Fit quantile regression along falling strengths of the penalty.

    Parameters
    ----------
    X, y, alphas, eps, sample_weight, offset
        As in :func:`logistic_path`; y holds numbers.
    **params
        Parameters of :class:`SNSPPQuantileRegressor`, such as `quantile`.

    Returns
    -------
    Bunch
        That of :func:`logistic_path`, with `bandwidths` and without `classes`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sk_snspp import quantile_path
    >>> path = quantile_path(*load_diabetes(return_X_y=True), alphas=3, standardize=True)
    >>> path.coefs.any(axis=1).tolist()
    [False, True, True]
    """
    return path_of(SNSPPQuantileRegressor, params, Table(X, y, sample_weight, offset), alphas, eps)
