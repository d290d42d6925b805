"""The estimator, its search and its path."""

from typing import Any, ClassVar

import numpy as np
from sklearn.utils import Bunch

from ..._engine.runtime.numbers import Array
from ..._estimators.base import Information, parameters
from ..._estimators.docstrings import Entries, documented
from ..._estimators.methods import SNSPP
from ..._estimators.regressor import Regressor
from ..._estimators.streams.estimator import Streaming
from ..._inputs.table import Table
from ..._selection.cv import CrossValidated
from ..._selection.deviance import DevianceScoring
from ..._selection.path import fit_path
from .family import LinearFamily
from .stream import LinearStream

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


class _LinearModel(Regressor):
    _family, _name, _entries = LinearFamily, "LinearRegression", _ENTRIES

    def _information(self, scores: Array, y: Array) -> Information:
        slopes, ones = scores - y, np.ones((len(y), 1, 1))
        return Information(slopes**2, slopes[:, None], ones, ones, has_dispersion=True)

    def _aic(self, scores: Array, y: Array, weights: Array, copies: Array) -> float:
        variances = weights @ (scores - y) ** 2 / copies.sum() * copies / weights
        with np.errstate(divide="ignore"):
            return float(copies @ (np.log(2 * np.pi * variances) + 1) + 2)


class _Scoring(DevianceScoring):
    default_name = "negative mean squared error"

    @property
    def is_built_in(self) -> bool:
        return self.scorer is None or self.name == "neg_mean_squared_error"

    def deviances(self, predictions: Array, y: Array) -> Array:
        predictions -= y
        predictions *= predictions
        return predictions


@documented
@parameters
class SNSPPLinearRegression(_LinearModel, Streaming, SNSPP):
    """The lasso and its relatives, by semismooth Newton stochastic proximal point steps."""

    _stream_family = LinearStream


@documented
@parameters
class SNSPPLinearRegressionCV(_LinearModel, CrossValidated):
    """Sparse least squares whose penalty is chosen by cross-validation."""

    _single, _scoring = SNSPPLinearRegression, _Scoring
    _losses: ClassVar = {"squared_error": {}}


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
    return fit_path(SNSPPLinearRegression, params, Table(X, y, sample_weight, offset), alphas, eps)
