"""What a fitted Poisson or Tweedie regressor can do."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import special, stats
from sklearn import linear_model
from sklearn.metrics import d2_tweedie_score
from sklearn.utils import Tags

from ..._engine.runtime.numbers import Array
from ..._estimators.base import Information, RangeCheck, parameters
from ..._estimators.docstrings import Entries
from ..._estimators.regressor import Regressor
from ..._inputs.parameters import number
from ..._inputs.table import Table
from .extrapolation import RANGE_KEY, ceiling_of, warn_if_far, warn_of_offset
from .family import TweedieFamily, check_range

_EXAMPLE = """
>>> import numpy as np
>>> from sk_snspp import {name}
>>> rng = np.random.default_rng(0)
>>> X, exposure = rng.normal(size=(2000, 10)), rng.uniform(0.5, 2, 2000)
>>> counts = rng.poisson(exposure * np.exp(0.5 * X[:, 0]))
>>> model = {name}()
>>> model.fit(X, counts / exposure, sample_weight=exposure).coef_.round(1).item(0)
0.5"""
_OBJECTIVE = r"""With :math:`d` for the unit deviance, and as in scikit-learn and glum, it minimises

.. math:: \operatorname{mean}_i \frac{d(y_i, e^{x_i^\top w + c})}{2} + \alpha P(w)"""
_POWER = """
power : float, default=1.5
    The variance of y grows as its mean to this power, from 1 to 2. 1 is Poisson's model, 2 the
    gamma model, which allows no zeros, and those between suit amounts that are often zero.
"""
_ENTRIES = Entries(_OBJECTIVE, _EXAMPLE, _POWER)


class PoissonModel(Regressor):
    """Predictions of a mean that is the exponential of a linear predictor."""

    _family, _name, _entries = TweedieFamily, "PoissonRegressor", _ENTRIES
    _has_ratios = True

    @staticmethod
    def _inverse_link(predictions: Array) -> Array:
        """Return exp, held within the positive numbers of its precision."""
        limits = np.finfo(predictions.dtype)
        return np.asarray(np.exp(predictions.clip(np.log(limits.tiny), np.log(limits.max / 2))))

    def _screened(self, table: Table) -> Table:
        warn_of_offset(table.offset)
        return table

    def _range_check(self) -> RangeCheck | None:
        if (seen := vars(self).get(RANGE_KEY)) is None:
            return None
        return partial(
            warn_if_far, type(self).__name__, seen, self._dense_coef(), self._column_names
        )

    def _ceiling(self, table: Table) -> float:
        return ceiling_of(table)

    def _migrate(self) -> None:
        super()._migrate()
        if hasattr(self, "coef_"):
            self.__dict__.setdefault(RANGE_KEY, None)

    def _explained(self, y: Array, predictions: Array, weights: Array | None) -> float:
        power = vars(self).get("power", 1)
        check_range(y, power)
        return float(d2_tweedie_score(y, predictions, sample_weight=weights, power=power))

    def _weights_in_fit(self, y: Array, weights: Array) -> Array:
        check_range(y[weights > 0], vars(self).get("power", 1))
        return weights

    def _information(self, scores: Array, y: Array) -> Information:
        power, mean = vars(self).get("power", 1), self._inverse_link(scores)
        factor = mean ** (1 - power)
        observed, expected = ((2 - power) * mean + (power - 1) * y) * factor, mean * factor
        curvatures = observed[:, None, None], expected[:, None, None]
        # Box and Cox's transform passes smoothly into the logarithms of powers 1 and 2.
        ratio = np.where(y > 0, y / mean, 1)
        halves = ratio * special.boxcox(ratio, 1 - power) - special.boxcox(y / mean, 2 - power)
        slopes = ((mean - y) * factor)[:, None]
        return Information(2 * expected * halves, slopes, *curvatures, "power" in vars(self))

    def _aic(self, scores: Array, y: Array, weights: Array, copies: Array) -> float:
        """Return NaN where there is no likelihood in closed form, as R does."""
        mean = self._inverse_link(scores)
        if vars(self).get("power") == 2:
            shape = weights.sum() / super()._aic(scores, y, weights, copies)
            return float(2 - 2 * weights @ stats.gamma.logpdf(y, shape, scale=mean / shape))
        # Either y holds counts, or rates whose weights are their exposures.
        for exposure in () if "power" in vars(self) else (1, weights / copies):
            if np.allclose(counts := np.rint(y * exposure), y * exposure, rtol=1e-9):
                logs = stats.poisson.logpmf(counts, mean * exposure)
                return float(-2 * (weights / exposure) @ logs)
        return np.nan

    def _twin(self) -> Any:
        return linear_model.PoissonRegressor()

    def to_sklearn(self) -> Any:
        """Return a fitted ``PoissonRegressor`` or ``TweedieRegressor`` that predicts the same.

        It is for exporters and explainers that know only scikit-learn's classes. Its penalty is
        not this estimator's, so fitting it again gives another model.
        """
        # Only a fit gives these classes their link.
        twin = self._twin().fit([[0.0], [0.0]], [1.0, 1.0])
        return self._fill(twin.set_params(fit_intercept=bool(self.fit_intercept)), "n_iter_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


@parameters
class TweedieModel(PoissonModel):
    """The same, with the power of the variance as a parameter."""

    power: float = 1.5

    _name = "TweedieRegressor"
    _rules: ClassVar = Regressor._rules | {"power": number(lambda p: 1 <= p <= 2, "from 1 to 2")}

    def _twin(self) -> Any:
        return linear_model.TweedieRegressor(power=self.power, link="log")
