"""A log-linear model on a stream."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._engine.losses import Loss, Targets
from ..._engine.runtime.numbers import Array
from ..._estimators.family import Attributes
from ..._estimators.streams.family import StreamFamily
from .extrapolation import RANGE_KEY, warn_of_offset
from .family import check_targets
from .loss import Tweedie


class TweedieStream(StreamFamily):
    """Its targets are the logarithms of y. The first chunks may hold only zeros."""

    @property
    def _power(self) -> float:
        return float(self.params.get("power", 1))

    def encode(self, targets: Targets) -> Targets:
        check_targets(targets.y, self._power)
        warn_of_offset(targets.offset)
        return super().encode(targets)._replace(y=np.log(targets.y))

    def first_loss(self, targets: Targets) -> Tweedie:
        return Tweedie(self._power, math.log(targets.weights @ np.exp(targets.y) or 1), True)

    def loss_of(self, fields: Mapping[str, Any]) -> Tweedie:
        return Tweedie(**fields)

    def sketch(self, before: Array | None, decay: float, z: Array, rows: Targets) -> Array:
        return _power_sums(rows) + (0 if before is None else decay * before)

    def reference_curvature(self, loss: Loss, sketch: Array | None, rows: Targets) -> float:
        """Return max(typical curvature, phi / 4), for the dispersion phi = var(y) / mean(y)^power.

        A row's information is its curvature over phi, and a logistic row's is at most 1/4. The
        variance is about a constant, since a model can fit rare events exactly.
        """
        weight, first, second = _power_sums(rows) + (0 if sketch is None else sketch)
        mean = first / weight
        dispersion = (second / weight - mean * mean) / mean**self._power if mean else 0
        return float(max(loss.typical_curvature, dispersion / 4))

    def attributes(self, coef: Array, intercept: Array, loss: Loss, n_steps: int) -> Attributes:
        return super().attributes(coef, intercept, loss, n_steps) | {RANGE_KEY: None}


def _power_sums(rows: Targets) -> Array:
    """Return the weighted sums of 1, y and y^2."""
    y = np.exp(rows.y)
    return np.array([rows.weights.sum(), rows.weights @ y, rows.weights @ (y * y)])
