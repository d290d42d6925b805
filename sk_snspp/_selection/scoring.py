"""Scorers that need more of an estimator than its predictions, and ways to reach it."""

from typing import Any

from sklearn.base import is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from .._engine.losses.student_t import log_likelihood
from .._inputs.arrays import check_rows
from .._inputs.loading import collected, is_dask


def final_step(estimator: Any) -> Any:
    """Return the model at the end of any nesting of pipelines, searches and frozen estimators."""
    inner = _inner(estimator)
    return estimator if inner is None else final_step(inner)


def _inner(estimator: Any) -> Any:
    if isinstance(estimator, FrozenEstimator):
        return estimator.estimator
    if isinstance(estimator, Pipeline):
        return estimator.steps[-1][1]
    return getattr(estimator, "best_estimator_", None)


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
    estimator : fitted Student-t regressor
        The model to score, which may sit in pipelines, fitted searches or a ``FrozenEstimator``.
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

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.model_selection import cross_val_score
    >>> from sk_snspp import SNSPPStudentTRegressor, student_t_log_likelihood
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = SNSPPStudentTRegressor(alpha="auto", standardize=True)
    >>> print(cross_val_score(model, X, y, scoring=student_t_log_likelihood).mean().round(1))
    -5.5
    """
    model = final_step(estimator)
    if not hasattr(model, "log_likelihood"):
        raise TypeError(
            "student_t_log_likelihood needs a Student-t regressor of sk_snspp that predicts y "
            f"itself, but found {type(model).__name__}."
        )
    if model is estimator:
        return float(model.log_likelihood(X, y, sample_weight))
    if is_dask(X):
        # Lazy predictions could come in another order than y; the model matches the rows.
        return float(model.log_likelihood(transformed(estimator, X), y, sample_weight))
    # Only the wrappers know which of their steps apply to new rows.
    predictions = estimator.predict(X)
    y, weights = check_rows(collected(y), collected(sample_weight), len(predictions), numeric=True)
    return float(log_likelihood(y - predictions, weights, model.df_, model.scale_))


def transformed(estimator: Any, X: Any) -> Any:
    """Take X through the transformers that precede the final step."""
    while (inner := _inner(estimator)) is not None:
        if isinstance(estimator, Pipeline) and len(estimator) > 1:
            X = estimator[:-1].transform(X)
        estimator = inner
    return X


def feature_names(estimator: Any) -> Any:
    """Return the names of the final step's features, if it or the steps before it know any."""
    names = None
    while (inner := _inner(estimator)) is not None:
        if isinstance(estimator, Pipeline) and len(estimator) > 1:
            try:
                names = estimator[:-1].get_feature_names_out(names)
            except AttributeError:
                names = None
        estimator = inner
    return getattr(estimator, "feature_names_in_", names)


def score_name(estimator: Any) -> str:
    """Return what a CV estimator's scores are, in words."""
    scoring = estimator.scoring
    if scoring is None or scoring is student_t_log_likelihood:
        return "accuracy" if is_classifier(estimator) else "log-likelihood"
    return scoring if isinstance(scoring, str) else getattr(scoring, "__name__", "score")


def _request_weights() -> MetadataRequest:
    request = MetadataRequest(owner="student_t_log_likelihood")
    request.score.add_request(param="sample_weight", alias=True)
    return request


# Under metadata routing, a scorer gets the weights only if it asks for them.
student_t_log_likelihood.get_metadata_routing = _request_weights  # type: ignore[attr-defined]
