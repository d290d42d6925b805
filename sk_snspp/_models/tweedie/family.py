"""The range of y, and the null model under offsets."""

import math
from functools import partial

import numpy as np
from scipy.special import logsumexp

from ..._engine.data import Dataset, Partition
from ..._engine.driver import Result
from ..._engine.matrices.columns import SMALLEST
from ..._engine.runtime.numbers import Array
from ..._estimators.family import Attributes, Family
from ..._inputs.weights import normalize_weights
from .extrapolation import RANGE_KEY, training_range
from .loss import Tweedie

_ONLY_ZEROS = (
    "has no finite optimum: y is zero in all the rows that are set apart by {features}, so their "
    "means fall to zero and the coefficients grow without bound. {penalize}, or merge such levels "
    "with others."
)


class TweedieFamily(Family):
    """A log-linear model of the mean; without a `power` among its parameters, it is Poisson's."""

    def _encode(self, data: Dataset) -> Tweedie:
        self.total_weight, power = normalize_weights(data), float(self.params.get("power", 1))
        means, zeros = zip(*data.map(partial(_survey, power)), strict=True)
        if not sum(means) > 0:
            raise ValueError("y is zero in all rows that have weight, which no log link can fit.")
        data.encode(_logarithms)
        self._loss = Tweedie(power, math.log(sum(means)), any(zeros))
        return self._loss

    def _level(self, data: Dataset) -> float:
        """Return log(mean y) less the null model's intercept b, which has a closed form.

        For weights w, offsets o and power p, exp(b) = sum w y e^((1 - p) o) / sum w e^((2 - p) o).
        """
        if data.offset_mean is None:
            return 0.0
        observed, expected = logsumexp(data.map(partial(_log_sums, self._loss.power)), axis=0)
        return float(self._loss.log_mean - (observed - expected))

    def _model_attributes(self, result: Result) -> Attributes:
        return super()._model_attributes(result) | {RANGE_KEY: training_range(result.point)}

    def _no_optimum(self, result: Result) -> str:
        return self._separation(result, _ONLY_ZEROS, "Add a penalty (alpha > 0)")


def check_range(y: Array, power: float) -> None:
    """Raise a ValueError for targets that have no deviance."""
    if (least := y.min(initial=1)) < 0:
        raise ValueError(
            f"y must not be negative, but holds {least:g}. SNSPPLinearRegression takes any sign."
        )
    if least == 0 and power == 2:
        raise ValueError("y holds zeros, which power=2, the gamma model, rules out. Use power=1.5.")


def check_targets(y: Array, power: float) -> None:
    """Raise a ValueError for targets that cannot be fitted."""
    check_range(y, power)
    if np.min(y, where=y > 0, initial=1) < SMALLEST:
        raise ValueError(f"y has values between 0 and {SMALLEST:g}; rescale it, or round them.")


def _survey(power: float, partition: Partition) -> tuple[float, bool]:
    y, weights, _ = partition.targets
    check_targets(y, power)
    return float(weights @ y), not y.all()


def _logarithms(partition: Partition) -> Partition:
    return partition.with_targets(y=np.log(partition.targets.y))


def _log_sums(power: float, partition: Partition) -> Array:
    log_y, weights, offset = partition.targets
    assert offset is not None
    terms = np.log(weights) + (1 - power) * offset[:, 0]
    return np.array([logsumexp(terms + log_y), logsumexp(terms + offset[:, 0])])
