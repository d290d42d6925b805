"""Labels in the engine's form: classes as numbers, with their weights."""

from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils.multiclass import type_of_target

from ..._engine.kernels.numbers import Array
from ..._engine.matrices.dataset import Dataset
from ..._engine.matrices.partition import Partition
from ..._inputs.alerts import warn
from ..._inputs.arrays import check_offset_columns, check_weights
from ..._inputs.weights import checked_total

# As in scikit-learn, this few rows may have any labels without a warning.
_FEW_ROWS = 20
# With nearly a class per row, memory grows as the rows squared; more such classes are refused.
_MOST_SPARSE_CLASSES = 1000


def encode_classes(data: Dataset, class_weight: Any, known: Array | None) -> tuple[Array, ...]:
    """Encode the data for a classifier; return the classes, their weights and their factors.

    Any `known` classes are among them, but the codes count only those that carry weight.
    """
    sizes, parts = zip(*data.map(_tally), strict=True)
    parts += () if known is None else ((known, np.zeros(len(known))),)
    labels, totals = parts[0]
    if len(parts) > 1:
        labels, totals = tally_classes(*map(np.concatenate, zip(*parts, strict=True)))
    check_classes(labels)
    if known is None:
        _check_repeats(len(labels), sum(sizes))
    checked_total(float(totals.sum()))
    if len(labels) < 2:
        raise ValueError(
            "A classifier needs samples of at least 2 classes, but the data contains one class: "
            f"{labels.tolist()}."
        )
    factors = class_factors(class_weight, labels, totals)
    totals = totals * factors
    shares = factors / checked_total(float(totals.sum()))
    data.encode(partial(_coded, labels=labels, is_present=totals > 0, factors=shares))
    return labels, totals, factors


def tally_classes(y: Array, weights: Array) -> tuple[Array, Array]:
    """Return the sorted distinct labels and the weight of each."""
    if y.dtype.kind in "biuf" and len(y):
        # Two classes, the usual case, need no sort.
        low, high = y.min(), y.max()
        ends = np.array([low, high] if low < high else [low])
        members = [y == end for end in ends]
        counts = np.array([np.count_nonzero(member) for member in members], dtype=float)
        if counts.sum() == len(y):
            is_uniform = weights.strides == (0,)
            return ends, counts * weights[0] if is_uniform else np.array(members) @ weights
    try:
        classes, codes = np.unique(y, return_inverse=True)
    except TypeError as error:
        raise ValueError("y has labels of mixed types.") from error
    return classes, np.bincount(codes, weights, len(classes)).astype(float)


def check_classes(classes: Array) -> None:
    """Raise a ValueError for labels that are not discrete."""
    kind = classes.dtype.kind
    if kind in "biuU" or (kind == "f" and (classes == np.rint(classes)).all()):
        return
    if kind == "O" and not isinstance(first := classes[0], str) and not np.ndim(first):
        is_number = isinstance(first, Real | np.bool_)
        target = "str" if not is_number else "bool" if isinstance(first, bool | np.bool_) else "int"
        raise ValueError(
            f"Unknown label type: y holds {type(first).__name__} values as Python objects, which "
            f"scikit-learn's metrics cannot read. Pass y.astype({target})."
        )
    target_type = type_of_target(classes.repeat(3), input_name="y")
    if target_type not in ("binary", "multiclass"):
        raise ValueError(
            f"Unknown label type: {target_type}. A classifier expects discrete classes, "
            "such as integers or strings."
        )


def _check_repeats(n_classes: int, n_rows: int) -> None:
    if n_rows <= _FEW_ROWS or n_classes <= round(n_rows / 2):
        return
    finding = (
        f"The number of unique classes is greater than 50% of the number of samples: y has "
        f"{n_classes} in {n_rows} rows. It could be a column of IDs, or a regression problem."
    )
    if n_classes > _MOST_SPARSE_CLASSES:
        raise ValueError(f"{finding} The limit for such labels is {_MOST_SPARSE_CLASSES} classes.")
    warn(finding)


def class_factors(class_weight: Any, labels: Array, totals: Array) -> Array:
    """Return the factor on each class's weights, given their sums."""
    if class_weight is None:
        return np.ones(len(labels))
    if not isinstance(class_weight, Mapping):
        return totals.sum() / np.count_nonzero(totals) / np.where(totals > 0, totals, np.inf)
    # As in scikit-learn, a key that is no label is an error only if a label lacks its key too.
    missing = [label for label in labels.tolist() if label not in class_weight]
    if missing and len(labels) - len(missing) != len(class_weight):
        raise ValueError(f"The classes {missing} are not in class_weight, which has other keys.")
    factors = [class_weight.get(label, 1.0) for label in labels.tolist()]
    return check_weights(factors, len(labels), "class_weight")


def _tally(partition: Partition) -> tuple[int, tuple[Array, Array]]:
    return partition.n_rows, tally_classes(*partition.targets[:2])


def _coded(partition: Partition, labels: Array, is_present: Array, factors: Array) -> Partition:
    y, given, offset = partition.targets
    check_offset_columns(offset, 1 if len(labels) == 2 else len(labels))
    if offset is not None and len(labels) > 2 and not is_present.all():
        offset = offset[:, is_present]
    if len(labels) == 2 and is_present.all() and factors[0] == factors[1]:
        codes, weights = (y == labels[1]).astype(float), given * factors[0]
    else:
        found = labels.searchsorted(y)
        codes, weights = np.maximum(is_present.cumsum() - 1.0, 0)[found], given * factors[found]
    return partition.with_targets(y=codes, weights=weights, offset=offset)


def stream_classes(given: Any, known: Array | None) -> Array:
    """Return a stream's classes, which its first call must give, and no later one may change."""
    if given is None:
        if known is None:
            raise ValueError("classes must be passed on the first call to partial_fit.")
        return known
    labels = np.ravel(given)
    if known is not None and labels.tolist() == known.tolist():
        return known
    classes, _ = tally_classes(labels, np.ones(len(labels)))
    if known is not None and classes.tolist() != known.tolist():
        raise ValueError(
            f"classes={classes.tolist()} is not the same as on the last call, {known.tolist()}."
        )
    if len(classes) < 2:
        raise ValueError(f"classes must hold at least 2 classes; got {len(classes)} class.")
    check_classes(classes)
    return classes
