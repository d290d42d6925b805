"""The estimators, their searches and their paths."""

from typing import Any, ClassVar

from sklearn.utils import Bunch

from ..._estimators.base import parameters
from ..._estimators.docstrings import documented
from ..._estimators.methods import SNSPP
from ..._estimators.streams.estimator import Streaming
from ..._inputs.table import Table
from ..._selection.cv import CrossValidated
from ..._selection.path import fit_path
from .model import PoissonModel, TweedieModel
from .scoring import TweedieScoring
from .stream import TweedieStream


@documented
@parameters
class SNSPPPoissonRegressor(PoissonModel, Streaming, SNSPP):
    """Sparse Poisson regression by semismooth Newton stochastic proximal point steps."""

    _stream_family = TweedieStream


@documented
@parameters
class SNSPPPoissonRegressorCV(PoissonModel, CrossValidated):
    """Sparse Poisson regression whose penalty is chosen by cross-validation."""

    _single, _scoring = SNSPPPoissonRegressor, TweedieScoring
    _losses: ClassVar = {"poisson": {}}


@documented
@parameters
class SNSPPTweedieRegressor(TweedieModel, Streaming, SNSPP):
    """Sparse Tweedie regression by semismooth Newton stochastic proximal point steps."""

    _stream_family = TweedieStream


@documented
@parameters
class SNSPPTweedieRegressorCV(TweedieModel, CrossValidated):
    """Sparse Tweedie regression whose penalty is chosen by cross-validation."""

    _single, _scoring = SNSPPTweedieRegressor, TweedieScoring
    _losses: ClassVar = {"tweedie": {}, "gamma": {"power": 2}}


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
    return fit_path(SNSPPPoissonRegressor, params, Table(X, y, sample_weight, offset), alphas, eps)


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
    return fit_path(SNSPPTweedieRegressor, params, Table(X, y, sample_weight, offset), alphas, eps)
