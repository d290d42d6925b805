"""Tracing a transformer's columns back to the variables that they came from."""

import re
from collections import UserList
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils.validation import check_is_fitted

from .._engine.kernels.numbers import Array

# Stands for a variable in the names that a transformer is asked for; no real name holds it.
_TAG = re.compile("\0([0-9]+)\0")


def groups_from_transformer(transformer: Any, *, as_dict: bool = False) -> Any:
    """Name the variable behind each column of a transformer, to be passed as `feature_groups`.

    Parameters
    ----------
    transformer : fitted transformer
        One with ``get_feature_names_out``, such as a ``ColumnTransformer`` of one-hot encoders and
        splines, or a pipeline of such steps. Each of its columns must come from one variable.
    as_dict : bool, default=False
        Whether to return a dict by the columns' names, which also serves a fold that lacks some.

    Returns
    -------
    ndarray of shape (n_features_out,), or dict
        The variables' names.

    Examples
    --------
    >>> from sklearn.preprocessing import OneHotEncoder
    >>> from sk_snspp import groups_from_transformer
    >>> encoder = OneHotEncoder().fit([["red", "S"], ["blue", "M"], ["red", "L"]])
    >>> groups_from_transformer(encoder).tolist()
    ['x0', 'x0', 'x1', 'x1', 'x1']
    """
    check_is_fitted(transformer)
    variables = _variables(transformer)
    tagged = _names_out(transformer, np.array([f"\0{j}\0" for j in range(len(variables))], object))
    groups = []
    for name in tagged:
        sources = set(_TAG.findall(name))
        if len(sources) != 1:
            plain = _TAG.sub(lambda tag: variables[int(tag[1])], name)
            raise ValueError(
                f"The column {plain!r} does not come from a single variable, so it has no "
                "obvious group; write feature_groups yourself."
            )
        groups.append(variables[int(sources.pop())])
    if as_dict:
        return dict(zip(transformer.get_feature_names_out(), groups, strict=True))
    return np.array(groups, dtype=object)


def _variables(transformer: Any) -> Array:
    """Return the names of a transformer's input, which a wrapper knows only by its parts."""
    if isinstance(transformer, FrozenEstimator):
        return _variables(transformer.estimator)
    if isinstance(transformer, FeatureUnion | Pipeline):
        parts = (
            transformer.steps if isinstance(transformer, Pipeline) else transformer.transformer_list
        )
        first = next((part for _, part in parts if not isinstance(part, str | None)), None)
        if first is not None:
            return _variables(first)
    default = [f"x{j}" for j in range(transformer.n_features_in_)]
    return np.asarray(getattr(transformer, "feature_names_in_", default), dtype=object)


def _names_out(transformer: Any, names: Array) -> Array:
    """Return a transformer's names for its columns, had its input had these names."""
    if transformer in (None, "passthrough"):
        return names
    if isinstance(transformer, FrozenEstimator):
        return _names_out(transformer.estimator, names)
    if isinstance(transformer, FeatureUnion):
        kept = [part for _, part in transformer.transformer_list if part != "drop"]
        return np.concatenate([_names_out(part, names) for part in kept])
    if isinstance(transformer, Pipeline):
        for _, step in transformer.steps:
            names = _names_out(step, names)
        return names
    if isinstance(transformer, ColumnTransformer):
        parts = [
            _names_out(part, names[_positions(transformer, columns)])
            for name, part, columns in transformer.transformers_
            if (span := transformer.output_indices_[name]).stop > span.start
        ]
        return np.concatenate(parts)
    # A transformer insists on the names that it was fitted with, unless it has none.
    anonymous = object.__new__(type(transformer))
    anonymous.__dict__.update(vars(transformer))
    anonymous.__dict__.pop("feature_names_in_", None)
    return np.asarray(anonymous.get_feature_names_out(names), dtype=object)


def _positions(transformer: ColumnTransformer, columns: Any) -> Array:
    """Translate any of scikit-learn's ways to select columns."""
    places = {name: at for at, name in enumerate(getattr(transformer, "feature_names_in_", ()))}
    # scikit-learn 1.6 wraps the remainder in a list that warns when it is read.
    columns = columns.data if isinstance(columns, UserList) else columns
    if isinstance(columns, slice):
        stop = places[columns.stop] + 1 if isinstance(columns.stop, str) else columns.stop
        chosen: Any = slice(places.get(columns.start, columns.start), stop, columns.step)
    else:
        listed = [columns] if np.isscalar(columns) else list(columns)
        chosen = [places[c] if isinstance(c, str) else c for c in listed]
    return np.arange(transformer.n_features_in_)[chosen]
