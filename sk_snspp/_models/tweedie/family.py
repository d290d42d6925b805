"""A log-linear model of the mean: the range of y, the null model, and the likelihood."""

import math
from collections.abc import Collection
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from scipy import stats
from scipy.special import logsumexp
from sklearn.metrics import d2_tweedie_score

from ..._engine.driver import Result
from ..._engine.kernels.numbers import Array
from ..._engine.matrices.base import as_dense
from ..._engine.matrices.columns import SMALLEST
from ..._engine.matrices.dataset import Dataset
from ..._engine.matrices.partition import Partition
from ..._engine.objective.loss import Loss
from ..._fit.diagnostics import Diagnostic, separation
from ..._fit.family import Attributes, Family, Information, RangeCheck
from ..._fit.noise import Scatter
from ..._inputs.parameters import number
from ..._inputs.table import Table
from ..._inputs.weights import normalize_weights
from .counts import are_whole, count_interval, excess_variance, exposure_of
from .extrapolation import RANGE_KEY, training_range, warn_if_far, warn_of_offset
from .rows import HalfDeviance

_ONLY_ZEROS = (
    "y is zero in all the rows that are set apart by {columns}, so their means fall to zero and "
    "the coefficients grow without bound"
)
# scikit-learn's names for the deviance, by power.
_NAMES = {1: "neg_mean_poisson_deviance", 2: "neg_mean_gamma_deviance"}


class Poisson(Family):
    """Its targets are the logarithms of y. The first chunks of a stream may hold only zeros."""

    loss_type, has_ratios, is_positive = HalfDeviance, True, True
    unknown_in_streams: ClassVar = {**Family.unknown_in_streams, RANGE_KEY: {}}

    @property
    def power(self) -> float:
        return float(self.params.get("power", 1))

    def screened(self, table: Table) -> tuple[Self, Table]:
        warn_of_offset(table.offset)
        return self, table

    def weights_in_fit(self, y: Array, weights: Array) -> Array:
        _check_range(y[weights > 0], self.power)
        return weights

    def encode(self, data: Dataset) -> Loss:
        self.total_weight = normalize_weights(data)
        means, zeros = zip(*data.map(partial(_survey, self.power)), strict=True)
        if not sum(means) > 0:
            raise ValueError("y is zero in all rows that have weight, which no log link can fit.")
        data.encode(_logarithms)
        return self._loss(sum(means), any(zeros))

    def _loss(self, mean: float, has_zeros: bool) -> Loss:
        return HalfDeviance(power=self.power, log_mean=math.log(mean), has_asymptote=has_zeros)

    def plain_loss(self) -> Loss:
        return self._loss(1, True)

    def codes(self, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(y))

    def level(self, data: Dataset, loss: Loss) -> float:
        """Return log(mean y) less the null model's intercept b, which has a closed form.

        For weights w, offsets o and power p, exp(b) = sum w y e^((1 - p) o) / sum w e^((2 - p) o).
        """
        if data.offset_mean is None:
            return 0.0
        observed, expected = logsumexp(data.map(partial(_log_sums, self.power)), axis=0)
        return float(loss.null_intercept[0] - (observed - expected))

    def attributes(self, result: Result) -> Attributes:
        return super().attributes(result) | {RANGE_KEY: training_range(result.point)}

    def no_optimum(self, result: Result) -> Diagnostic:
        return separation(_ONLY_ZEROS, ", or merge such levels with others", result)

    @staticmethod
    def inverse_link(scores: Array) -> Array:
        """Return exp, held within the positive numbers of its precision."""
        limits = np.finfo(scores.dtype)
        return np.asarray(np.exp(scores.clip(np.log(limits.tiny), np.log(limits.max / 2))))

    @staticmethod
    def range_check(fitted: Attributes, subject: str, names: Any) -> RangeCheck | None:
        if not (seen := fitted.get(RANGE_KEY)):
            return None
        return partial(warn_if_far, subject, seen, as_dense(fitted["coef_"]), names)

    def noise_of(self, rows: Scatter) -> Attributes:
        """Describe counts, if y holds those, or rates whose weights are their exposures."""
        means, y, weights = self.inverse_link(rows.scores), np.exp(rows.codes), rows.weights
        are_copies = self.params["weight_type"] == "frequency" or are_whole(np.append(y, weights))
        if is_rate := not are_copies and are_whole(y * weights) and bool(y.any()):
            means, y, weights = means * weights, y * weights, np.ones(len(y))
        if self.power != 1 or not are_whole(y):
            return super().noise_of(rows)
        return {"excess": excess_variance(means, y, weights, rows.inflation), "is_rate": is_rate}

    def interval(self, coverage: float, scores: Array) -> Array:
        if (excess := self.fitted["_noise"].get("excess")) is None:
            return super().interval(coverage, scores)
        return count_interval(self.inverse_link(scores).astype(float), excess, coverage)

    def explained(self, y: Array, predictions: Array, weights: Array | None) -> float:
        _check_range(y, self.power)
        if np.ptp(y if weights is None else y[weights > 0]) == 0:
            return super().explained(y, predictions, weights)
        return float(d2_tweedie_score(y, predictions, sample_weight=weights, power=self.power))

    @property
    def metrics(self) -> Collection[str]:
        return [name for power, name in _NAMES.items() if power == self.power]

    def can_fit(self, seen: Array) -> bool:
        return bool(seen.any())

    def n_events(self, y: Array, weights: Array, copies: Array) -> float:
        is_counted = self.power == 1 and (exposure := exposure_of(y, weights / copies)) is not None
        return float(copies @ (y * exposure)) if is_counted else 0.0

    def needs_hc3(self, y: Array, weights: Array, copies: Array) -> bool:
        """Return True for skewed amounts, and for counts with sampling weights."""
        return self.power > 1 or (bool(np.ptp(weights / copies)) and are_whole(y))

    def aic(self, scores: Array, y: Array, weights: Array, copies: Array) -> float:
        """Return NaN unless y holds counts, or rates whose weights are their exposures."""
        if (exposure := exposure_of(y, weights / copies)) is None:
            return np.nan
        logs = stats.poisson.logpmf(np.rint(y * exposure), self.inverse_link(scores) * exposure)
        return float(-2 * (weights / exposure) @ logs)

    def for_stream(self, chunk: Table) -> tuple[Self, Table]:
        _check_targets(chunk.y, self.power)
        return self.screened(chunk)

    def lacking(self, y: Array) -> Array:
        return np.ones(0 if y.any() else 1)


class Tweedie(Poisson):
    """The same, with a variance that grows as a `power` of the mean, and a dispersion."""

    defaults: ClassVar = {"power": 1.5}
    rules: ClassVar = {"power": number(lambda p: 1 <= p <= 2, "from 1 to 2")}

    @property
    def has_dispersion(self) -> bool:
        return True

    def information(self, scores: Array, y: Array, weights: Array) -> Information:
        expected = self.inverse_link(scores)[:, None, None] ** (2 - self.power)
        return super().information(scores, y, weights)._replace(expected=expected)

    def aic(self, scores: Array, y: Array, weights: Array, copies: Array) -> float:
        """Return NaN where there is no likelihood in closed form, as R does."""
        if self.power != 2:
            return np.nan
        shape = weights.sum() / self.information(scores, y, weights).deviance
        logs = stats.gamma.logpdf(y, shape, scale=self.inverse_link(scores) / shape)
        return float(2 - 2 * weights @ logs)


def _check_range(y: Array, power: float) -> None:
    """Raise a ValueError for targets that have no deviance."""
    if (least := y.min(initial=1)) < 0:
        raise ValueError(
            f"y must not be negative, but holds {least:g}. SNSPPLinearRegression takes any sign."
        )
    if least == 0 and power == 2:
        raise ValueError("y holds zeros, which power=2, the gamma model, rules out. Use power=1.5.")


def _check_targets(y: Array, power: float) -> None:
    """Raise a ValueError for targets that cannot be fitted."""
    _check_range(y, power)
    if np.min(y, where=y > 0, initial=1) < SMALLEST:
        raise ValueError(f"y has values between 0 and {SMALLEST:g}; rescale it, or round them.")


def _survey(power: float, partition: Partition) -> tuple[float, bool]:
    y, weights, _ = partition.targets
    _check_targets(y, power)
    return float(weights @ y), not y[weights > 0].all()


def _logarithms(partition: Partition) -> Partition:
    return partition.with_targets(y=np.log(partition.targets.y))


def _log_sums(power: float, partition: Partition) -> Array:
    log_y, weights, offset = partition.targets
    assert offset is not None
    terms = np.log(weights) + (1 - power) * offset[:, 0]
    return np.array([logsumexp(terms + log_y), logsumexp(terms + offset[:, 0])])
