"""All that a loss needs to know of some rows, beside their predictions."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..runtime.numbers import Array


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
