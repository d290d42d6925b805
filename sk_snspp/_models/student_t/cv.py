"""Cross-validation, which trims rows by itself if there are more outliers than df resists."""

import time
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import Bunch

from ..._engine.data import LocalDataset
from ..._engine.runtime.numbers import Array
from ..._estimators.base import parameters
from ..._estimators.callbacks import Callbacks
from ..._estimators.docstrings import documented
from ..._estimators.family import Family
from ..._estimators.reporting import Verdict
from ..._inputs.table import Table
from ..._selection.cv import CrossValidated, Selected
from ..._selection.folds import Fold
from .estimators import SNSPPStudentTRegressor
from .family import StudentTFamily
from .model import StudentTModel
from .scoring import LikelihoodScoring

# The most that it then trims: just under a half, beyond which outliers would be the majority.
_MOST_TRIM = 0.45
_SET_ASIDE = (
    "found {share:.0%} of the rows far from the rest, more than the default df resists, and fitted "
    "the others alone. inlier_mask_ marks those; use df='auto' to model all rows."
)


@documented
@parameters
class SNSPPStudentTRegressorCV(StudentTModel, CrossValidated):
    """Sparse Student-t regression whose penalty is chosen by cross-validation."""

    _single, _scoring = SNSPPStudentTRegressor, LikelihoodScoring
    _losses: ClassVar = {"student_t": {}}

    def _select(
        self, family: Family, folds: list[Fold], seed: int, callbacks: Callbacks | None
    ) -> Selected:
        if self.inlier_mask_ is not None:
            return super()._select(
                family, [f.among(self.inlier_mask_) for f in folds], seed, callbacks
            )
        first = super()._select(family, folds, seed, callbacks)
        family, clock, table = first.family, family.fitter.solver.clock, folds[0].table
        assert isinstance(family, StudentTFamily)
        is_late = time.time() + clock.elapsed > folds[0].deadline
        is_over = is_late or (callbacks and callbacks.has_stopped)
        if not family.is_overwhelmed or is_over or not isinstance(family.data, LocalDataset):
            return first
        # Outliers that inflate the scale sway the held-out scores too, so all is done again.
        kept = self._trimmed(table, _MOST_TRIM)
        folds = [replace(fold, table=kept) for fold in folds]
        family, verdict = self._select(self._prepare(kept, seed, clock), folds, seed, None)
        message = _SET_ASIDE.format(share=np.average(kept.weights == 0, weights=table.weights))
        if verdict:
            return Selected(
                family, verdict._replace(message=f"{message} It then {verdict.message}")
            )
        return Selected(family, Verdict(message))

    def _plain_parameters(self) -> dict[str, Any]:
        # The rows are set aside once, for all folds.
        return super()._plain_parameters() | {"trim": 0.0}

    def _final_path(self, table: Table, alphas: Array) -> Bunch:
        if self.inlier_mask_ is not None:
            table = table._replace(weights=self._weights_in_fit(table.y, table.weights))
        return super()._final_path(table, alphas)
