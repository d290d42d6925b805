"""The parameters that have a value per feature, in order or by name."""

from collections.abc import Mapping, Set
from typing import Any, NamedTuple, Self

import numpy as np

from .._engine.kernels.numbers import Array, indices
from .alerts import warn
from .arrays import check_numbers

_BY_NAME = 'a dict by column name, after set_output(transform="pandas") on any pipeline'


class Features(NamedTuple):
    """Weights, which are infinite for excluded features, groups, and the signs that are fixed."""

    weights: Array | None
    labels: Array | None
    signs: Array | None

    @classmethod
    def of(cls, params: Mapping[str, Any], n_features: int, names: Array | None) -> Self:
        weights = _numbers(params, "penalty_weights", 1.0, n_features, names)
        if weights is not None and (weights < 0).any():
            raise ValueError("Negative values in penalty_weights are not allowed.")
        signs = _numbers(params, "monotonic_cst", 0.0, n_features, names)
        if signs is not None and not np.isin(signs, (-1, 0, 1)).all():
            raise ValueError("monotonic_cst must hold only -1, 0 and 1.")
        if params["positive"] and signs is not None and (signs < 0).any():
            raise ValueError("positive=True contradicts the -1 in monotonic_cst; give only one.")
        signs = np.ones(1) if params["positive"] else signs
        labels = group_labels(params["feature_groups"], n_features, names)
        return cls(weights, labels, signs if signs is not None and signs.any() else None)

    @property
    def factors(self) -> Array | None:
        """Column multipliers: -1 turns w <= 0 into w >= 0, and 0 excludes; None if all are 1."""
        signs = np.ones(1) if self.signs is None else np.where(self.signs < 0, -1.0, 1.0)
        factors = signs if self.weights is None else signs * np.isfinite(self.weights)
        return None if (factors == 1).all() else factors

    def finite(self, excluded_weight: float = 1.0) -> Self:
        """Give each excluded feature a finite weight, and a group of its own."""
        if self.weights is None or not (is_excluded := np.isinf(self.weights)).any():
            return self
        labels = self.labels
        if labels is not None:
            apart = np.where(is_excluded, len(labels) + indices(len(labels)), labels)
            labels = np.unique(apart, return_inverse=True)[1]
        weights = np.where(is_excluded, excluded_weight, self.weights)
        return self._replace(weights=weights, labels=labels)


def _numbers(
    params: Mapping[str, Any], name: str, default: float, n_features: int, names: Array | None
) -> Array | None:
    if (given := _by_label(params[name], name, names)) is None:
        return None
    if isinstance(given, Mapping):
        known = _known(names, name)
        if unknown := given.keys() - set(known):
            raise ValueError(f"{name} names columns that X lacks: {sorted(map(str, unknown))}.")
        given = [given.get(column, default) for column in known]
    if np.ndim(given) == 1 and len(given) != n_features:
        raise ValueError(
            f"{name} has shape {np.shape(given)}, but X has {n_features} features. Give a value "
            f"per feature or, if the columns can vary, {_BY_NAME}."
        )
    return check_numbers(given, n_features, name, allows_infinity=True)


def _by_label(given: Any, parameter: str, names: Array | None) -> Any:
    """Return a pandas Series whose index names columns as a dict, or as their values in order."""
    index: Any = getattr(given, "index", None)
    if not hasattr(index, "is_unique"):
        return given
    if not index.is_unique:
        twice = index[index.duplicated()][0]
        if names is not None and twice in list(names):
            raise ValueError(f"{parameter} names the column {twice!r} twice.")
    elif index.isin(range(len(index))).all() and not (
        names is not None and index.isin(names).all()
    ):
        return given.sort_index()
    elif names is not None and index.isin(names).any():
        return given.to_dict()
    if index.inferred_type == "string":
        warn(
            f"The labels of {parameter} name no column of X, so it is read by position. Pass a "
            'data frame, with set_output(transform="pandas") on any pipeline; or pass '
            f"{parameter}.to_numpy() if the positions are right."
        )
    return given


def _known(names: Array | None, parameter: str) -> list[str]:
    if names is None:
        raise ValueError(
            f"The {parameter!r} parameter is a dict, but X has no column names. Pass a data frame, "
            'and call set_output(transform="pandas") on any pipeline.'
        )
    return list(names)


def listed_groups(feature_groups: Any, names: Array | None) -> Any:
    """Return a dict's labels in the columns' order; a column that it lacks stands alone."""
    feature_groups = _by_label(feature_groups, "feature_groups", names)
    if not isinstance(feature_groups, Mapping):
        return feature_groups
    return [feature_groups.get(name, _Alone(name)) for name in _known(names, "feature_groups")]


class _Alone(NamedTuple):
    """A label that no user's can equal."""

    name: str

    def __str__(self) -> str:
        return self.name


def group_labels(feature_groups: Any, n_features: int, names: Array | None) -> Array | None:
    """Return the groups numbered from zero, in the order of their first features."""
    feature_groups = listed_groups(feature_groups, names)
    if feature_groups is None:
        return None
    if isinstance(feature_groups, str) and feature_groups == "each":
        return indices(n_features)
    if isinstance(feature_groups, str | Set) or not np.iterable(feature_groups):
        raise ValueError(
            "The 'feature_groups' parameter must be a label per feature, a dict, 'each' or None; "
            f"got {feature_groups!r}."
        )
    labels = feature_groups.tolist() if hasattr(feature_groups, "tolist") else list(feature_groups)
    if len(labels) != n_features:
        raise ValueError(
            f"feature_groups has {len(labels)} labels, but X has {n_features} features; "
            f"give one label per feature or, if the columns can vary, {_BY_NAME}; "
            "groups_from_transformer(..., as_dict=True) makes one for the groups."
        )
    numbers: dict[Any, int] = {}
    try:
        numbered = [numbers.setdefault(label, len(numbers)) for label in labels]
    except TypeError as error:
        raise ValueError(f"feature_groups must hold one label per feature: {error}") from error
    for label, number in numbers.items():
        if _is_missing(label):
            raise ValueError(
                f"feature_groups has a missing label for feature {numbered.index(number)}; "
                "a feature that stands alone needs a label of its own."
            )
    return np.array(numbered, np.intp)


def _is_missing(label: Any) -> bool:
    # NaN differs from itself, and pandas' NA does not even say whether it does.
    return label is None or not isinstance(same := label == label, bool | np.bool_) or not same
