"""What a loss is given of some rows, and the sums that it returns."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..kernels.numbers import Array
from .loss import Loss


class Targets(NamedTuple):
    """A target and a weight per row, and perhaps offsets, with a column per output."""

    y: Array
    weights: Array
    offset: Array | None = None

    @property
    def net(self) -> Array:
        """The y less any offset, which is all that a model of one output and no link need know."""
        return self.y if self.offset is None else self.y - self.offset[:, 0]

    def take(self, rows: Array | slice, multiplicity: Array | float | None = None) -> "Targets":
        y, weights, offset = self
        weights = weights[rows] if multiplicity is None else weights[rows] * multiplicity
        return Targets(y[rows], weights, None if offset is None else offset[rows])

    def unweighted(self) -> Self:
        return self._replace(weights=np.ones(len(self.y)))

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        y, weights, offset = zip(*parts, strict=True)
        joined = None if offset[0] is None else np.concatenate(offset)
        return cls(np.concatenate(y), np.concatenate(weights), joined)


class Sums(NamedTuple):
    """Weighted sums over the rows; the meaning of the statistics is each loss's own."""

    value: float
    squared_slope: float
    statistics: tuple[float, ...]

    @classmethod
    def of(cls, totals: Array) -> Self:
        value, squared_slope, *statistics = totals.tolist()
        return cls(value, squared_slope, tuple(statistics))


class ConstantModel(NamedTuple):
    """The best constant predictions, were there no offsets, as the duality gap needs them.

    `gradient` is theirs in the features, and `offset_product` that in the offset as a column.
    """

    gradient: Array
    offset_mean: Array
    offset_product: float


class Stacked(NamedTuple):
    """Several losses side by side, so that one pass over X evaluates as many points.

    Each loss has its own run of the predictions' columns, and of the totals.
    """

    losses: Sequence[Loss]

    def evaluate(self, predictions: Array, targets: Targets) -> tuple[Array, Array, None]:
        parts = np.split(np.ascontiguousarray(predictions.T), len(self.losses))
        pairs = zip(self.losses, parts, strict=True)
        totals, slopes, _ = zip(*(loss.evaluate(z.T, targets) for loss, z in pairs), strict=True)
        return np.concatenate(totals), np.vstack([slope.T for slope in slopes]).T, None
