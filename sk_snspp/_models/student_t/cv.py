"""The search, which sets any trimmed rows aside once, for all its folds."""

from typing import Any, ClassVar

from sklearn.utils import Bunch

from ..._engine.runtime.numbers import Array
from ..._estimators.base import parameters
from ..._estimators.docstrings import documented
from ..._inputs.table import Table
from ..._selection.cv import CrossValidated
from .estimators import SNSPPStudentTRegressor
from .model import StudentTModel
from .scoring import LikelihoodScoring


@documented
@parameters
class SNSPPStudentTRegressorCV(StudentTModel, CrossValidated):
    """Sparse Student-t regression whose penalty is chosen by cross-validation."""

    _single, _scoring = SNSPPStudentTRegressor, LikelihoodScoring
    _losses: ClassVar = {"student_t": {}}

    def _plain_parameters(self) -> dict[str, Any]:
        return super()._plain_parameters() | {"trim": 0.0}

    def _best_params(self) -> dict[str, Any]:
        # Which rows are trimmed depends on the seed.
        return super()._best_params() | ({"random_state": self.random_state} if self.trim else {})

    def _final_path(self, table: Table, alphas: Array) -> Bunch:
        if self.inlier_mask_ is not None:
            table = table._replace(weights=self._weights_in_fit(table.y, table.weights))
        return super()._final_path(table, alphas)
