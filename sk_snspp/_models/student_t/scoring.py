"""The held-out log-likelihood: as a scorer, and for a whole path at once."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from ..._engine.runtime.numbers import Array
from ..._estimators.family import Attributes, Family
from ..._inputs.arrays import check_rows
from ..._inputs.loading import collected, is_dask
from ..._inputs.table import Table
from ..._selection.held_out import Scoring
from ..._selection.wrappers import final_step, transformed
from .loss import log_density
from .rows import BASE_DF


@dataclass(frozen=True)
class LikelihoodScoring(Scoring):
    """Scores by the log-density of the held-out rows, with a df of at most `most_df`.

    A fold that holds out all the outliers estimates light tails. Under those its score would be
    the outliers' alone, and would favour the empty model, whose scale is largest.
    """

    most_df: float

    default_name = "log-likelihood"

    @classmethod
    def of(cls, family: Family, table: Table, *given: Any) -> Self:
        is_capped = family.params["df"] == "auto" and given[0] is not student_t_log_likelihood
        fields: Any = *given, BASE_DF if is_capped else np.inf
        return cls(*fields)

    @classmethod
    def describe(cls, scoring: Any) -> str:
        return super().describe(None if scoring is student_t_log_likelihood else scoring)

    @property
    def is_built_in(self) -> bool:
        return self.scorer in (None, student_t_log_likelihood)

    def rate(self, predictions: Array, rows: Table, models: Attributes) -> tuple[Any, ...]:
        residuals = rows.y[:, None] - predictions[:, :, 0]
        df = np.minimum(models["df_"], self.most_df)
        total = rows.weights @ log_density(residuals, df, models["scale_"])
        return total, total, rows.weights.sum()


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


# Under metadata routing, a scorer gets weights and offsets only if it asks for them.
student_t_log_likelihood.get_metadata_routing = _request_metadata  # type: ignore[attr-defined]
