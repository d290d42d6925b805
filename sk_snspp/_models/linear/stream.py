"""Least squares on a stream, for which the quadratic model is exact."""

import math
from collections.abc import Mapping
from typing import Any

from ..._engine.losses import Targets
from ..._estimators.streams.family import StreamFamily
from .loss import SquaredError


class LinearStream(StreamFamily):
    """A whole ledger is then exact, and a step against it needs no damping."""

    is_quadratic = True

    def first_loss(self, targets: Targets) -> SquaredError:
        weights, net = targets.weights, targets.net
        residuals = net - float(weights @ net) * self.params["fit_intercept"]
        mean = float(weights @ targets.y)
        return SquaredError(mean, math.sqrt(weights @ residuals**2) or max(abs(mean), 1.0))

    def loss_of(self, fields: Mapping[str, Any]) -> SquaredError:
        return SquaredError(**fields)
