"""Tweedie regression with a log link, from Poisson at power 1 to gamma at power 2."""

from typing import Any

from sklearn import linear_model
from sklearn.utils import Bunch

from ..._estimators.base import LinearRegressor
from ..._estimators.docstrings import Entries, documented
from ..._estimators.search import CrossValidated
from ..._estimators.single import BySNSPP, path_of
from ..._estimators.streaming import Streaming
from ..._inputs.parameters import parameters
from ..._inputs.table import Table
from .extrapolation import RANGE_KEY
from .family import Poisson, Tweedie

_EXAMPLE = """
>>> import numpy as np
>>> from sk_snspp import {name}
>>> rng = np.random.default_rng(0)
>>> X, exposure = rng.normal(size=(2000, 10)), rng.uniform(0.5, 2, 2000)
>>> counts = rng.poisson(exposure * np.exp(0.5 * X[:, 0]))
>>> model = {name}()
>>> model.fit(X, counts / exposure, sample_weight=exposure).coef_.round(1).item(0)
0.5"""
_OBJECTIVE = r"""With :math:`d` for the unit deviance, and as in scikit-learn and glum, it minimises

.. math:: \operatorname{mean}_i \frac{d(y_i, e^{x_i^\top w + c})}{2} + \alpha P(w)"""
_POWER = """
power : float, default=1.5
    The variance of y grows as its mean to this power, from 1 to 2. 1 is Poisson's model, 2 the
    gamma model, which allows no zeros, and those between suit amounts that are often zero.
"""
_ENTRIES = Entries(_OBJECTIVE, _EXAMPLE, _POWER)


class _PoissonModel(LinearRegressor):
    _kind, _entries = Poisson, _ENTRIES

    def _migrate(self) -> None:
        super()._migrate()
        if hasattr(self, "coef_"):
            self.__dict__.setdefault(RANGE_KEY, None)

    def _twin(self) -> Any:
        return linear_model.PoissonRegressor()

    def to_sklearn(self) -> Any:
        """Return a fitted ``PoissonRegressor`` or ``TweedieRegressor`` that predicts the same.

        It is for exporters and explainers that know only scikit-learn's classes. Its penalty is
        not this estimator's, so fitting it again gives another model.
        """
        # Only a fit gives these classes their link.
        twin = self._twin().fit([[0.0], [0.0]], [1.0, 1.0])
        return self._fill(twin.set_params(fit_intercept=bool(self.fit_intercept)), "n_iter_")


@parameters
class _TweedieModel(_PoissonModel):
    power: float = 1.5

    _kind = Tweedie

    def _twin(self) -> Any:
        return linear_model.TweedieRegressor(power=self.power, link="log")


@documented
@parameters
class SNSPPPoissonRegressor(_PoissonModel, Streaming, BySNSPP):
    """Sparse Poisson regression by semismooth Newton stochastic proximal point steps."""


@documented
@parameters
class SNSPPPoissonRegressorCV(_PoissonModel, CrossValidated):
    """Sparse Poisson regression whose penalty is chosen by cross-validation."""

    _single = SNSPPPoissonRegressor


@documented
@parameters
class SNSPPTweedieRegressor(_TweedieModel, Streaming, BySNSPP):
    """Sparse Tweedie regression by semismooth Newton stochastic proximal point steps."""


@documented
@parameters
class SNSPPTweedieRegressorCV(_TweedieModel, CrossValidated):
    """Sparse Tweedie regression whose penalty is chosen by cross-validation."""

    _single = SNSPPTweedieRegressor


def poisson_path(
    X: Any,
    y: Any,
    *,
    alphas: Any = None,
    eps: float | str = 1e-3,
    sample_weight: Any = None,
    offset: Any = None,
    **params: Any,
) -> Bunch:
    """Fit Poisson regression along falling strengths of the penalty.

    Parameters
    ----------
    X, y, alphas, eps, sample_weight, offset
        As in :func:`logistic_path`; y holds counts or rates.
    **params
        Parameters of :class:`SNSPPPoissonRegressor`.

    Returns
    -------
    Bunch
        That of :func:`logistic_path`, without `classes`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sk_snspp import poisson_path
    >>> path = poisson_path(*load_diabetes(return_X_y=True), alphas=3, standardize=True)
    >>> path.coefs.any(axis=1).tolist()
    [False, True, True]
    """
    return path_of(SNSPPPoissonRegressor, params, Table(X, y, sample_weight, offset), alphas, eps)


def tweedie_path(
    X: Any,
    y: Any,
    *,
    alphas: Any = None,
    eps: float | str = 1e-3,
    sample_weight: Any = None,
    offset: Any = None,
    **params: Any,
) -> Bunch:
    """Fit Tweedie regression along falling strengths of the penalty.

    Parameters
    ----------
    X, y, alphas, eps, sample_weight, offset
        As in :func:`logistic_path`; y holds amounts that are not negative.
    **params
        Parameters of :class:`SNSPPTweedieRegressor`.

    Returns
    -------
    Bunch
        That of :func:`logistic_path`, without `classes`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sk_snspp import tweedie_path
    >>> path = tweedie_path(*load_diabetes(return_X_y=True), alphas=3, standardize=True)
    >>> path.coefs.any(axis=1).tolist()
    [False, True, True]
    """
    return path_of(SNSPPTweedieRegressor, params, Table(X, y, sample_weight, offset), alphas, eps)
