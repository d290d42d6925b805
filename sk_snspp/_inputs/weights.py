"""Weights in the engine's form, which sum to one."""

from functools import partial

import numpy as np

from .._engine.data import Dataset, Partition
from .arrays import check_offset_columns

# Dividing by a smaller sum of weights could overflow.
_LEAST_TOTAL = 1e-300


def normalize_weights(data: Dataset) -> float:
    """Encode the data for a model of one output, and return the sum that its weights had."""
    total = checked_total(sum(data.map(_total_weight)))
    data.encode(partial(_divided, total=total))
    return total


def checked_total(total: float) -> float:
    """Return a sum of weights that is safe to divide by."""
    if total == 0:
        raise ValueError("All sample weights are zero; at least one weight must be non-zero.")
    if not _LEAST_TOTAL < total < np.inf:
        raise ValueError(f"The weights sum to {total:g}, which is out of range; rescale them.")
    return total


def _total_weight(partition: Partition) -> float:
    check_offset_columns(partition.targets.offset, 1)
    return float(partition.targets.weights.sum())


def _divided(partition: Partition, total: float) -> Partition:
    return partition.with_targets(weights=partition.targets.weights / total)
