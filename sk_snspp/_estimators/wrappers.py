"""Reaching a model through the pipelines and searches around it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._fit.family import Family
from .._inputs.table import Table
from .._selection.study import problem_of
from .base import LinearModel, method_of, posed_by
from .single import SingleFit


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
    return method_of(model) if isinstance(model, LinearModel) else type(model).__name__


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


def named_families(estimators: Any, table: Table) -> tuple[dict[str, Family], Table]:
    """Return a study's plain estimators by name, and the checked table that reaches them."""
    if isinstance(estimators, Mapping):
        named = dict(estimators)
    else:
        listed = estimators if isinstance(estimators, Sequence) else [estimators]
        named = {method_name(estimator): estimator for estimator in listed}
        if len(named) < len(listed):
            raise ValueError("Two estimators use the same method; pass a dict to name them.")
    reached = None
    for name, estimator in named.items():
        named[name], transformed = _through_pipeline(estimator, table.X, table.y)
        if reached is not None and not _are_equal(transformed, reached):
            raise ValueError("The estimators must pose one problem, but their pipelines differ.")
        reached = transformed
    if not named or not all(isinstance(estimator, SingleFit) for estimator in named.values()):
        raise TypeError(
            "estimators must be one or more of this package's plain estimators, or "
            "pipelines that end in one."
        )
    table = table._replace(X=reached)
    families = {name: posed_by(estimator, table) for name, estimator in named.items()}
    if len({type(family) for family, _ in families.values()}) > 1:
        raise ValueError("The estimators must pose one problem, but differ in their model.")
    first, *others = (problem_of(family) for family, _ in families.values())
    for other in others:
        for key in sorted(first.keys() | other.keys()):
            if not np.array_equal(first.get(key, "unset"), other.get(key, "unset")):
                raise ValueError(f"The estimators must pose one problem, but differ in {key!r}.")
    checked = next(iter(families.values()))[1]
    return {name: family for name, (family, _) in families.items()}, checked


def _through_pipeline(estimator: Any, X: Any, y: Any) -> tuple[Any, Any]:
    while isinstance(estimator, Pipeline):
        X = clone(estimator[:-1]).fit_transform(X, y) if len(estimator) > 1 else X
        estimator = estimator[-1]
    return estimator, X


def _are_equal(a: Any, b: Any) -> bool:
    if a is b or np.shape(a) != np.shape(b) or sparse.issparse(a) != sparse.issparse(b):
        return a is b
    return bool((a != b).nnz == 0 if sparse.issparse(a) else np.array_equal(a, b))
