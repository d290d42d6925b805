"""The search, which sets outliers aside if they overwhelm the default df."""

import time
from dataclasses import replace

import numpy as np
from sklearn.utils import Bunch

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
from .messages import SET_ASIDE
from .model import StudentTModel
from .scoring import LikelihoodScoring


@documented
@parameters
class SNSPPStudentTRegressorCV(StudentTModel, CrossValidated):
    """Sparse Student-t regression whose penalty is chosen by cross-validation."""

    _single, _scoring = SNSPPStudentTRegressor, LikelihoodScoring

    def _select(
        self, family: Family, folds: list[Fold], seed: int, callbacks: Callbacks | None
    ) -> Selected:
        self.inlier_mask_: Array | None = None
        first = super()._select(family, folds, seed, callbacks)
        family, clock = first.family, family.fitter.solver.clock
        assert isinstance(family, StudentTFamily)
        is_over = callbacks and callbacks.has_stopped
        if not family.outliers or is_over or time.time() + clock.elapsed > folds[0].deadline:
            return first
        # Outliers that inflate the scale sway the held-out scores too, so all is done again.
        table, inliers = folds[0].table, family.outliers.inliers()
        kept = _among(table, inliers)
        folds = [replace(fold.among(inliers), table=kept) for fold in folds]
        family, verdict = super()._select(self._prepare(kept, seed, clock), folds, seed, None)
        self.inlier_mask_ = inliers
        message = SET_ASIDE.format(share=np.average(~inliers, weights=table.weights))
        if verdict:
            return Selected(
                family, verdict._replace(message=f"{message} It then {verdict.message}")
            )
        return Selected(family, Verdict(message))

    def _final_path(self, table: Table, alphas: Array) -> Bunch:
        kept = table if self.inlier_mask_ is None else _among(table, self.inlier_mask_)
        return super()._final_path(kept, alphas)

    def _migrate(self) -> None:
        super()._migrate()
        if hasattr(self, "scores_"):
            self.__dict__.setdefault("inlier_mask_", None)


def _among(table: Table, is_kept: Array) -> Table:
    return table._replace(
        weights=is_kept * np.asarray(1.0 if table.weights is None else table.weights)
    )
