"""Reaching a model through the pipelines and searches around it."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._estimators.base import LinearModel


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


def fits_within(estimator: Any) -> list[Any]:
    """List this package's fitted models in any nesting of meta-estimators, or raise."""
    if fits := _fits_within(estimator):
        return fits
    raise TypeError(f"Found no fitted estimator of sk_snspp in {type(estimator).__name__}.")


def _fits_within(estimator: Any) -> list[Any]:
    model = final_step(estimator)
    if isinstance(model, LinearModel):
        check_is_fitted(model, "history_")
        return [model]
    if isinstance(model, list | tuple):
        return [fit for part in model for fit in _fits_within(part)]
    if calibrated := getattr(model, "calibrated_classifiers_", None):
        return _fits_within([pair.estimator for pair in calibrated])
    # An ensemble has both its fitted members and the unfitted template that they came from.
    names = "estimators_", "estimator_", "regressor_"
    held: Any = next(
        (vars(model)[name] for name in names if name in getattr(model, "__dict__", ())), []
    )
    last = getattr(model, "final_estimator_", [])
    return [] if isinstance(held, list) and not held else _fits_within([held, last])


def method_name(estimator: Any) -> str:
    """Return the name of an estimator's method, such as SAGA."""
    model = final_step(estimator)
    name = type(model).__name__.removesuffix("CV")
    return name.removesuffix(getattr(model, "_name", "")) or name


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


def transformers(estimator: Any) -> list[Any]:
    """List the transformers before the final step, however deeply they are nested."""
    found = []
    while (inner := _inner(estimator)) is not None:
        if isinstance(estimator, Pipeline) and len(estimator) > 1:
            found += [part for part in estimator[:-1].get_params().values() if hasattr(part, "fit")]
        estimator = inner
    return found
