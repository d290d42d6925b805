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

    def attributes(self, coef: Array, intercept: Array, loss: Loss, n_steps: int) -> Attributes:
        return super().attributes(coef, intercept, loss, n_steps) | {RANGE_KEY: None}
