"""Quantile regression: the kernel's width, and the exact pinball loss that judges a fit."""

import math
from operator import attrgetter
from statistics import NormalDist
from typing import Any, ClassVar

from sklearn.metrics import d2_pinball_score

from ..._engine.kernels.numbers import EPS, Array
from ..._engine.matrices.dataset import Dataset
from ..._engine.matrices.partition import Partition
from ..._engine.objective.loss import Loss
from ..._fit.family import Attributes, Family
from ..._fit.robust import robust_spread, weighted_quantile
from ..._inputs.parameters import number
from ..._inputs.table import Table
from ..._inputs.weights import normalize_weights
from .rows import SmoothCheck


class Quantile(Family):
    """A linear model of a quantile of y."""

    loss_type, score_name, is_glm = SmoothCheck, "negative mean pinball loss", False
    # With a kernel's estimate of the density, 95% intervals covered 83% under skewed noise.
    has_inference = False
    parameter_names = "bandwidth_", "spread_"
    path_fields: ClassVar = {**Family.path_fields, "bandwidths": "bandwidth_"}
    defaults: ClassVar = {"quantile": 0.5}
    rules: ClassVar = {"quantile": number(lambda q: 0 < q < 1, "a number between 0 and 1")}

    # The bandwidth is this share of He, Pan, Tan and Zhou's, ((p + log n) / n)^0.4 deviations of
    # the noise, within these bounds. Held-out pinball losses are then those of an exact fit.
    _share, _least_ratio, _most_ratio = 0.25, 0.0125, 0.05
    # A fit passes through tied values of y, or through a row per coefficient, and the bandwidth
    # then falls to a floor: the first share of the spread, or the second times min(p / n, 1)^2 if
    # that is more. A lower one makes wide fits ten times slower, and predicts worse.
    _tied_floor, _wide_floor = 1e-6, 0.02
    # It also stays this many roundings of y above zero.
    _roundings = 1e4

    @property
    def quantile(self) -> float:
        return float(self.params["quantile"])

    def encode(self, data: Dataset) -> Loss:
        self.total_weight = normalize_weights(data)
        y, weights = data.spaced(attrgetter("targets.net"))
        has_intercept, n = self.params["fit_intercept"], self.n_copies or data.n_effective
        spread = robust_spread(y, weights, weighted_quantile(y, weights) if has_intercept else 0)
        location = weighted_quantile(y, weights, self.quantile) if has_intercept else 0
        floor = max(self._tied_floor, self._wide_floor * min(data.n_columns / n, 1) ** 2)
        ratio = self._share * ((data.n_columns + math.log(n)) / n) ** 0.4
        return self._loss(
            bandwidth=self._share * spread,
            spread=spread,
            ratio=min(max(ratio, self._least_ratio), self._most_ratio),
            mean=sum(data.map(_sum_of_y)),
            location=location,
            least=floor * spread + self._roundings * EPS * abs(location),
            is_free=True,
        )

    def _loss(self, **fields: Any) -> Loss:
        density = NormalDist().pdf(NormalDist().inv_cdf(self.quantile))
        return SmoothCheck(quantile=self.quantile, density=density, **fields)

    def plain_loss(self) -> Loss:
        fitted = {name[:-1]: self.fitted[name] for name in self.parameter_names}
        return self._loss(ratio=self._most_ratio, **fitted)

    def level(self, data: Dataset, loss: Loss) -> float:
        """Return zero: the location is already that of y less the offsets."""
        return 0.0

    @property
    def slope_deviation(self) -> float:
        """The same under any noise (Belloni and Chernozhukov, 2011)."""
        return math.sqrt(self.quantile * (1 - self.quantile))

    def explained(self, y: Array, predictions: Array, weights: Array | None) -> float:
        return float(d2_pinball_score(y, predictions, sample_weight=weights, alpha=self.quantile))

    def rate(self, scores: Array, rows: Table, models: Attributes, metric: str | None) -> Any:
        residuals = rows.y[:, None] - scores[:, :, 0]
        totals = rows.weights @ (residuals * (self.quantile - (residuals < 0)))
        return -totals, totals, rows.weights.sum()


def _sum_of_y(partition: Partition) -> float:
    return float(partition.targets.weights @ partition.targets.y)
