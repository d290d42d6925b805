"""The held-out Tweedie deviance.

With a = 2 - power, b = power - 1 and t = prediction - log(y), a row's deviance is

    2 y^a ((exp(a t) - 1) / a + (exp(-b t) - 1) / b),

or its limit where a or b is zero. For y = 0 it is 2 exp(a prediction) / a.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._engine.runtime.numbers import Array
from ..._estimators.family import Family
from ..._inputs.table import Table
from ..._selection.deviance import DevianceScoring

# A mean beyond exp of this either way is as wrong as any, and its deviance still finite.
_FARTHEST = 300
# scikit-learn's names for the deviance, by power.
_NAMES = {1: "neg_mean_poisson_deviance", 2: "neg_mean_gamma_deviance"}


@dataclass(frozen=True)
class TweedieScoring(DevianceScoring):
    """Scores by the deviance of the model's own power."""

    power: float

    @classmethod
    def of(cls, family: Family, table: Table, *given: Any) -> Self:
        fields: Any = *given, family.params.get("power", 1)
        return cls(*fields)

    @property
    def is_built_in(self) -> bool:
        return self.scorer is None or (self.power, self.name) in _NAMES.items()

    def can_fit(self, seen: Array) -> bool:
        return bool(seen.any())

    def deviances(self, predictions: Array, y: Array) -> Array:
        a, b, unit = 2 - self.power, self.power - 1, np.where(y > 0, y, 1)
        t = predictions.clip(-_FARTHEST, _FARTHEST, out=predictions)
        t -= np.log(unit)
        rise = np.expm1(a * t) / a if a else t
        fall = np.expm1(-b * t) / b if b else -t
        return np.asarray(2 * unit**a * (rise + np.where(y > 0, fall, 1 / (a or 1))))
