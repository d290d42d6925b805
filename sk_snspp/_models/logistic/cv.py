"""The search, whose grid may be given as values of C."""

from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from ..._engine.runtime.numbers import Array
from ..._estimators.base import parameters
from ..._estimators.docstrings import documented
from ..._estimators.family import Family
from ..._selection.cv import CrossValidated
from .estimators import SNSPPLogisticRegression
from .model import LogisticModel
from .scoring import ClassScoring


@documented
@parameters
class SNSPPLogisticRegressionCV(LogisticModel, CrossValidated):
    """Sparse logistic regression whose penalty is chosen by cross-validation."""

    Cs: Any = None

    _single, _scoring = SNSPPLogisticRegression, ClassScoring
    _losses: ClassVar = {"log_loss": {}}

    @property
    def _has_given_strength(self) -> bool:
        return self.Cs is not None or super()._has_given_strength

    def _given_Cs(self) -> Array:
        if isinstance(self.Cs, Integral):
            return np.logspace(-4, 4, int(self.Cs))
        return np.sort(np.asarray(self.Cs, dtype=float))

    def _grid(self, family: Family, l1_ratio: float) -> Array:
        if self.Cs is None:
            return super()._grid(family, l1_ratio)
        return 1 / (self._given_Cs() * family.total_weight)

    def _reference_weight(self, family: Family) -> float | None:
        return None if self.Cs is None else family.total_weight

    def _add_model_attributes(self, family: Family, ratio: int, place: int) -> None:
        self.Cs_ = 1 / (self.alphas_ * family.total_weight)
        if self.Cs is not None:
            self.Cs_[:] = self._given_Cs()
        self.C_ = float(self.Cs_[ratio, place])

    def _migrate(self) -> None:
        super()._migrate()
        if self.scoring is None:
            self.scoring = "accuracy"
