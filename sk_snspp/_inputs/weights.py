"""What weights mean, and their form in the engine, where they sum to one."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np

from .._engine.matrices.dataset import Dataset
from .._engine.matrices.partition import Partition
from .arrays import check_offset_columns

# Dividing by a smaller sum of weights could overflow.
_LEAST_TOTAL = 1e-300


class Weighting(NamedTuple):
    """How the sample weights are read.

    Attributes
    ----------
    n_copies
        The sum of the weights, if they may be frequencies and are not all 0 or 1; else None.
    is_declared
        Whether `weight_type` says that they are frequencies, which otherwise is only a guess.
    is_uneven
        Whether they are other than zeros and ones, which mean the same under either reading.
    """

    n_copies: float | None
    is_declared: bool
    is_uneven: bool

    @classmethod
    def of(cls, data: Dataset, weight_type: str) -> Self:
        """Read the weights as they were given, before the data is encoded."""
        totals, largest, are_whole = zip(*data.map(_survey), strict=True)
        if weight_type == "frequency" and not all(are_whole):
            raise ValueError(
                "With weight_type='frequency', sample_weight must hold whole numbers. For "
                "exposure, precision or sampling weights pass weight_type='relative'."
            )
        is_uneven = not all(are_whole) or max(largest) > 1
        if not (is_uneven and all(are_whole)) or weight_type == "relative":
            return cls(None, False, is_uneven)
        return cls(sum(totals), weight_type == "frequency", is_uneven)

    @property
    def is_ambiguous(self) -> bool:
        return self.n_copies is not None and not self.is_declared


def _survey(partition: Partition) -> tuple[float, float, bool]:
    weights = partition.targets.weights
    if weights.strides == (0,) and len(weights):
        weight = weights.item(0)
        return weight * len(weights), weight, weight.is_integer()
    is_whole = bool((weights == np.rint(weights)).all())
    return float(weights.sum()), float(weights.max(initial=0)), is_whole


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
