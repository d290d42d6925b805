"""Several losses side by side, so that one pass over X evaluates as many points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..runtime.numbers import Array
from .base import Loss
from .targets import Targets


class Stacked(NamedTuple):
    """Each loss has its own run of the predictions' columns, and of the totals."""

    losses: Sequence[Loss]

    def evaluate(self, predictions: Array, targets: Targets) -> tuple[Array, Array, None]:
        parts = np.split(np.ascontiguousarray(predictions.T), len(self.losses))
        pairs = zip(self.losses, parts, strict=True)
        totals, slopes, _ = zip(*(loss.evaluate(z.T, targets) for loss, z in pairs), strict=True)
        return np.concatenate(totals), np.vstack([slope.T for slope in slopes]).T, None
