"""The groups of a group penalty."""

from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from .._engine.runtime.numbers import Array, indices


def group_labels(feature_groups: Any, n_features: int) -> Array | None:
    """Return the groups numbered from zero, in the order of their first features."""
    if feature_groups is None:
        return None
    if isinstance(feature_groups, str) and feature_groups == "each":
        return indices(n_features)
    if isinstance(feature_groups, str | Mapping | Set) or not np.iterable(feature_groups):
        raise ValueError(
            "The 'feature_groups' parameter must be a label per feature, 'each' or None; "
            f"got {feature_groups!r}."
        )
    labels = feature_groups.tolist() if hasattr(feature_groups, "tolist") else list(feature_groups)
    if len(labels) != n_features:
        raise ValueError(
            f"feature_groups has {len(labels)} labels, but X has {n_features} features; "
            "give one label per feature."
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
