"""Logistic regression: classes, C and the classifiers' attributes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._engine.data import Dataset
from ..._engine.diagnostics.signal import is_empty
from ..._engine.driver import Result
from ..._engine.losses import Loss
from ..._engine.paths.starts import Start, Starts
from ..._engine.penalties import Penalty
from ..._engine.problem import Point, Problem
from ..._engine.runtime.numbers import TINY, Array
from ..._engine.solvers import Solver
from ..._estimators.family import Attributes, Family
from ..._estimators.reporting import Verdict
from ..._estimators.strength import Strength
from .classes import encode_classes
from .loss import Logistic, Multinomial

# Keeps the strength finite for a C or a sum of weights that is next to zero.
_MAX_ALPHA = 1e300
# A score this far below the others has a probability that underflows to zero.
_ABSENT = 1e3
# A class without weight stays that far below for rows up to this many times the typical size.
_ROW_SIZE = 10
# scikit-learn's default, on the sum of the losses. On their mean it empties any standardised lasso.
_SKLEARN_ALPHA = 1
# A Gaussian log-likelihood falls by e / 2 per row if the squared error rises by a fraction e. So
# changes of the log loss, divided by this, compare with relative changes of a squared error.
_HALF_A_NAT = 0.5
# The automatic strength is at least this over the number of rows, as for C=2. On separable classes
# the noise falls with the strength, and would take it to zero.
LEAST_STRENGTH = 0.5

_ALPHA_ON_THE_MEAN = (
    "kept no penalised feature at alpha={alpha:g}. Here alpha weighs the penalty against the mean "
    "loss, and in scikit-learn's LogisticRegression against the sum. For its model pass "
    "C=1 / alpha instead."
)
_SEPARABLE = (
    "has no finite optimum: the classes are perfectly separable by unpenalised features. It "
    "returns a separating model. {penalize}."
)
_QUASI_SEPARABLE = (
    "has no finite optimum: the classes are quasi-separable, since some rows are told apart "
    "perfectly by {features}, whose coefficients grow without bound. {penalize}, or drop such "
    "features."
)


def given_strength(params: Mapping[str, Any], total_weight: float) -> float:
    """Return `alpha`, or the strength that C amounts to."""
    if params["alpha"] is not None:
        return float(params["alpha"])
    return min(1 / float(params["C"]) / total_weight, _MAX_ALPHA)


def check_signs(params: Mapping[str, Any], n_classes: int) -> None:
    """Raise a ValueError for signs where each class has its own coefficients."""
    if n_classes > 2 and params["monotonic_cst"] is not None:
        raise ValueError(f"monotonic_cst needs two classes, but y has {n_classes}.")


class _TextbookFromZero(Starts):
    """The paper's classifiers start from zero, intercept included."""

    def cold(self, problem: Problem, solver: Solver) -> Point:
        if solver.settings.step_size and problem.intercept:
            return problem.evaluate(np.zeros(problem.null.coef.shape))
        return super().cold(problem, solver)


class LogisticFamily(Family):
    """The binary model for two classes, and the multinomial one for more."""

    numeric_target = False
    starts = _TextbookFromZero()

    def _encode(self, data: Dataset) -> Loss:
        known = self.shared.get("classes_")
        self.classes, totals = encode_classes(data, self.params["class_weight"], known)
        self.shared = {"classes_": self.classes}
        before = np.asarray((self.earlier or {}).get("classes_", self.classes))
        if self.classes.tolist() != before.tolist():
            raise ValueError(
                "warm_start needs the classes of the earlier fit, "
                f"{before.tolist()}, but y has {self.classes.tolist()}. "
                "Set warm_start=False to start afresh."
            )
        check_signs(self.params, len(self.classes))
        self.total_weight = float(totals.sum())
        self._present = totals > 0
        loss = Logistic if len(totals) == 2 and totals.all() else Multinomial
        return loss(totals[self._present] / self.total_weight)

    def yardstick(self, loss: float) -> float:
        """Return a constant, since the log loss has no dispersion to scale it."""
        return max(min(_HALF_A_NAT, self.fitter.problem.null.sums.value), TINY)

    @property
    def start(self) -> Start | None:
        # A class without weight, now or then, leaves no start worth having.
        if not self._present.all() or (start := super().start) is None:
            return None
        was_absent = ~start[0].any(axis=0) & (np.abs(start[1]) >= _ABSENT)
        return None if was_absent.any() else start

    def _given_alpha(self) -> float:
        return given_strength(self.params, self.total_weight)

    def _automatic_alpha(self, strength: Strength) -> float:
        return strength.estimated(LEAST_STRENGTH / self.n_samples)

    def _no_optimum(self, result: Result) -> str:
        message = _QUASI_SEPARABLE if result.separating else _SEPARABLE
        return self._separation(result, message, "Add a penalty (alpha > 0, or a finite C)")

    def caveat(self, point: Point, asked: float | str | None) -> Verdict | None:
        if not isinstance(asked, str | None) and asked >= _SKLEARN_ALPHA and is_empty(point):
            return Verdict(_ALPHA_ON_THE_MEAN.format(alpha=asked))
        return super().caveat(point, asked)

    def _predictors(self, coefs: Array, parameters: Array, penalty: Penalty) -> Attributes:
        coefs, intercepts = self.fitter.problem.to_caller(self._identified(coefs, penalty))
        if intercepts.shape[1] > 1:
            intercepts = intercepts - intercepts.mean(axis=1, keepdims=True)
        if not self._present.all():
            coefs, intercepts = self._with_absent_classes(coefs, intercepts)
        return {
            "coef_": np.ascontiguousarray(coefs.swapaxes(1, 2)),
            "intercept_": intercepts.astype(coefs.dtype),
        }

    def _with_absent_classes(self, coefs: Array, intercepts: Array) -> tuple[Array, Array]:
        """Give the classes without weight no coefficients, and scores far below the others'."""
        if len(self.classes) == 2:
            return 0 * coefs, np.full_like(intercepts, _ABSENT if self._present[1] else -_ABSENT)
        typical = self.fitter.problem.data.columns.given_size @ np.abs(coefs)
        lowest = (intercepts - _ROW_SIZE * typical).min(axis=1, keepdims=True) - _ABSENT
        all_coefs = np.zeros((*coefs.shape[:2], len(self.classes)), coefs.dtype)
        all_intercepts = lowest.repeat(len(self.classes), axis=1)
        all_coefs[..., self._present], all_intercepts[:, self._present] = coefs, intercepts
        return all_coefs, all_intercepts

    def _identified(self, coefs: Array, penalty: Penalty) -> Array:
        """Centre unpenalised coefficients over the classes; the softmax ignores a common shift."""
        if coefs.shape[2] == 1 or self.params["positive"] or penalty.has_dual:
            return coefs
        is_unpenalized = np.zeros((coefs.shape[1], 1), bool)
        is_unpenalized[:-1, 0] = penalty.unpenalized
        return coefs - is_unpenalized * coefs.mean(axis=2, keepdims=True)

    def _model_attributes(self, result: Result) -> Attributes:
        return super()._model_attributes(result) | {"n_iter_": np.array([result.n_iter], np.int32)}
