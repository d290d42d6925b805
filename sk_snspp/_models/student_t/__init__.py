"""Student-t regression: the regressors, their search, their path and their scorer."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import Bunch
from sklearn.utils.metadata_routing import MetadataRequest

from ..._engine.kernels.numbers import Array
from ..._estimators.base import LinearRegressor
from ..._estimators.docstrings import Entries, documented
from ..._estimators.search import CrossValidated
from ..._estimators.single import ByAdaGrad, BySAGA, BySNSPP, BySVRG, SingleFit, path_of
from ..._estimators.streaming import Streaming
from ..._estimators.wrappers import final_step, transformed
from ..._inputs.arrays import check_rows, check_targets
from ..._inputs.lazy import dask_collections
from ..._inputs.loading import collected, is_dask
from ..._inputs.parameters import parameters
from ..._inputs.table import Table
from .family import LOG_LIKELIHOOD, StudentT, log_density, row_weights

_ENTRIES = Entries(
    objective=r"""With :math:`\nu` for `df` and :math:`\sigma` for `scale`, it minimises

.. math::
    \operatorname{mean}_i \log\left(1 + \frac{(x_i^\top w + c - y_i)^2}{\nu \sigma^2}\right)
    + \alpha P(w / \sigma) + \frac{2 \log \sigma}{\nu + 1}""",
    example="""
>>> from sklearn.datasets import load_diabetes
>>> from sk_snspp import {name}
>>> X, y = load_diabetes(return_X_y=True)
>>> y[:3] += 5000
>>> model = {name}(random_state=0)
>>> (model.fit(X, y).row_weights_ < 0.01).nonzero()[0].tolist()
[0, 1, 2]""",
    parameters="""
alpha : float or "auto", default="auto"
    The strength of the penalty. "auto" sets it from the shape of X and `df`, with no search. A
    number poses the problem on the columns as given; see `standardize`.
df : float or "auto", default=None
    The degrees of freedom; fewer resist more outliers. "auto" maximises the likelihood between
    0.5 and 100, and multiplies the penalty by ``5 / (df + 1)`` so that its weight stays the same.
    None means "auto", or 4 if the strength is given as numbers.
scale : float or "auto", default="auto"
    The scale of the noise. "auto" minimises the objective over it too, so that the fit does not
    depend on the unit of y.
trim : float, default=0.0
    The share of the rows, below a half, that may be arbitrarily wrong in X or in y. Those that are
    far from the best fit to the others get no weight. 0.25 is a good choice; Dask input is refused.
scoring : str or callable, default=None
    The held-out score to maximise; None means the Student-t log-likelihood. There an estimated
    df counts as at most 4, so that outliers in the held-out rows barely sway it.
""",
    attributes="""
scale_, df_ : float
    The scale and the degrees of freedom, given or estimated.
y_bounds_ : ndarray of shape (2,)
    The least and the greatest value of y, if at least 2% of the rows and five of them have it, and
    else infinite. Prediction intervals reach them.
row_weights_ : ndarray of shape (n_samples,) or None
    `row_weights` of the training rows: near 0 for outliers. None after a fit on Dask.
inlier_mask_ : ndarray of shape (n_samples,) or None
    The rows that were fitted, or None without `trim`.
""",
    has_gap=False,
)


@parameters
class _StudentTModel(LinearRegressor):
    df: float | str | None = None
    scale: float | str = "auto"
    trim: float = 0.0

    _kind, _entries = StudentT, _ENTRIES

    def row_weights(self, X: Any, y: Any, *, offset: Any = None) -> Any:
        """Return ``1 / (1 + residual**2 / (df_ * scale_**2))`` for each row of `X` and `y`.

        This is 1 for an exact fit and near 0 for an outlier. The result is lazy if `X` and `y`
        are Dask arrays with the same row chunks.
        """
        width = math.sqrt(self.df_) * self.scale_ if hasattr(self, "df_") else math.nan
        table = Table(X, y, None, offset)
        if is_dask(X) and is_dask(y) and getattr(y, "chunks", None) == getattr(X, "chunks", ())[:1]:
            predict, table = self._predictor(table, np.asarray)
            function = partial(_row_weights, predict, width)
            return dask_collections().map_rows(function, table, np.zeros(1))
        predictions, y, _ = self._predict_beside(table)
        return row_weights(y - predictions, width)

    def log_likelihood(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None
    ) -> float:
        """Return the weighted mean log-density of `y` given `X`; greater is better."""
        predictions, y, weights = self._predict_beside(Table(X, y, sample_weight, offset))
        densities = log_density(y - predictions, self.df_, self.scale_)
        return float(np.average(densities, weights=weights))

    def _migrate(self) -> None:
        if hasattr(self, "coef_"):
            self.__dict__.setdefault("y_bounds_", np.array([-np.inf, np.inf]))
            self.__dict__.setdefault("inlier_mask_", None)
        super()._migrate()


def _row_weights(predict: Callable[[Table], Array], width: float, table: Table) -> Array:
    y = check_targets(table.y, table.X.shape[0], numeric=True)
    return row_weights(y - predict(table), width)


@documented
@parameters
class SNSPPStudentTRegressor(_StudentTModel, Streaming, BySNSPP):
    """Sparse Student-t regression by semismooth Newton stochastic proximal point steps."""


@documented
@parameters
class SAGAStudentTRegressor(_StudentTModel, SingleFit, BySAGA):
    """Sparse Student-t regression by proximal mini-batch SAGA."""


@documented
@parameters
class SVRGStudentTRegressor(_StudentTModel, SingleFit, BySVRG):
    """Sparse Student-t regression by proximal mini-batch SVRG."""


@documented
@parameters
class AdaGradStudentTRegressor(_StudentTModel, SingleFit, ByAdaGrad):
    """Sparse Student-t regression by proximal mini-batch AdaGrad."""


@documented
@parameters
class SNSPPStudentTRegressorCV(_StudentTModel, CrossValidated):
    """Sparse Student-t regression whose penalty is chosen by cross-validation."""

    _single = SNSPPStudentTRegressor

    def _best_params(self) -> dict[str, Any]:
        # Which rows are trimmed depends on the seed.
        return super()._best_params() | ({"random_state": self.random_state} if self.trim else {})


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
    return path_of(SNSPPStudentTRegressor, params, Table(X, y, sample_weight, offset), alphas, eps)


def student_t_log_likelihood(
    estimator: Any, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None
) -> float:
    """Score a Student-t regressor by the mean log-density that it gives to held-out rows.

    Pass the function itself as ``scoring``. An outlier counts by the logarithm of its size, so it
    barely sways a comparison of models.

    Parameters
    ----------
    estimator : fitted Student-t regressor
        The model to score, which may sit in pipelines, fitted searches or a ``FrozenEstimator``.
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The held-out rows.
    y : array-like of shape (n_samples,)
        Their targets.
    sample_weight : array-like of shape (n_samples,), default=None
        Their weights.
    offset : array-like of shape (n_samples,), default=None
        Their offsets, which metadata routing passes on.

    Returns
    -------
    float
        The mean log-density; greater is better.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.model_selection import cross_val_score
    >>> from sk_snspp import SNSPPStudentTRegressor, student_t_log_likelihood
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = SNSPPStudentTRegressor()
    >>> print(cross_val_score(model, X, y, scoring=student_t_log_likelihood).mean().round(1))
    -5.4
    """
    model = final_step(estimator)
    if not hasattr(model, "log_likelihood"):
        raise TypeError(
            "student_t_log_likelihood needs a Student-t regressor of sk_snspp that predicts y "
            f"itself, but found {type(model).__name__}."
        )
    if model is estimator or is_dask(X):
        # Lazy predictions could come in another order than y; the model matches the rows.
        X = transformed(estimator, X)
        return float(model.log_likelihood(X, y, sample_weight, offset=offset))
    # Only the wrappers know which of their steps apply to new rows.
    predictions = estimator.predict(X, **{} if offset is None else {"offset": offset})
    y, weights = check_rows(collected(y), collected(sample_weight), len(predictions), numeric=True)
    densities = log_density(y - predictions, model.df_, model.scale_)
    return float(np.average(densities, weights=weights))


def _request_metadata() -> MetadataRequest:
    request = MetadataRequest(owner="student_t_log_likelihood")
    for name in "sample_weight", "offset":
        request.score.add_request(param=name, alias=True)
    return request


# Under metadata routing, a scorer gets weights and offsets only if it asks for them. By its name, a
# search scores a whole path without calling it.
vars(student_t_log_likelihood).update(
    get_metadata_routing=_request_metadata, metric_name=LOG_LIKELIHOOD
)
