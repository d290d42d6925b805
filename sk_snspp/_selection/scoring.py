"""Scorers that need more of an estimator than its predictions, and ways to reach it."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest


def final_step(estimator: Any) -> Any:
    """Return the estimator at the end of any nesting of pipelines."""
    return final_step(estimator[-1]) if isinstance(estimator, Pipeline) else estimator


def method_name(estimator: Any) -> str:
    """Return the name of an estimator's method, such as SAGA."""
    name = type(final_step(estimator)).__name__.removesuffix("CV")
    return name.removesuffix("LogisticRegression").removesuffix("StudentTRegressor") or name


def student_t_log_likelihood(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """Score a Student-t regressor by the mean log-density that it gives to held-out rows.

    Pass the function itself as ``scoring``. An outlier counts by the logarithm of its size, so it
    barely sways a comparison of models.

    Parameters
    ----------
    estimator : fitted Student-t regressor, or a Pipeline that ends in one
        The model to score.
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The held-out rows.
    y : array-like of shape (n_samples,)
        Their targets.
    sample_weight : array-like of shape (n_samples,), default=None
        Their weights.

    Returns
    -------
    float
        The mean log-density; greater is better.
    """
    while isinstance(estimator, Pipeline):
        X = estimator[:-1].transform(X) if len(estimator) > 1 else X
        estimator = estimator[-1]
    return float(estimator.log_likelihood(X, y, sample_weight))


def _request_weights() -> MetadataRequest:
    request = MetadataRequest(owner="student_t_log_likelihood")
    request.score.add_request(param="sample_weight", alias=True)
    return request


# Under metadata routing, a scorer gets the weights only if it asks for them.
student_t_log_likelihood.get_metadata_routing = _request_weights  # type: ignore[attr-defined]
