"""Logistic regression: classes, C and the classifiers' attributes."""

import numpy as np

from .._engine.common import Array
from .._engine.data import Dataset
from .._engine.driver import Result
from .._engine.losses import Logistic, Loss, Multinomial
from .._engine.problem import Point
from .._inputs.targets import encode_classes
from .base import Attributes, Family

# Keeps the strength finite for a C or a sum of weights that is next to zero.
_MAX_ALPHA = 1e300
# A score this far below the others has a probability that underflows to zero.
_ABSENT = 1e3
# Rows up to this many times the columns' typical size keep that distance.
_ROW_SIZE = 10


class LogisticFamily(Family):
    """The binary model for two classes, and the multinomial one for more."""

    numeric_target = False
    classes: Array

    def _encode(self, data: Dataset) -> tuple[Loss, None]:
        self.classes, totals = encode_classes(data, self.params["class_weight"], self.classes)
        if self.earlier and self.classes.tolist() != self.earlier["classes_"].tolist():
            raise ValueError(
                "warm_start needs the classes of the earlier fit, "
                f"{self.earlier['classes_'].tolist()}, but y has {self.classes.tolist()}. "
                "Set warm_start=False to start afresh."
            )
        self.total_weight = float(totals.sum())
        self._present = totals > 0
        loss = Logistic if len(totals) == 2 and totals.all() else Multinomial
        return loss(totals[self._present] / self.total_weight), None

    @property
    def is_default_alpha(self) -> bool:
        return self.params["alpha"] is None and self.params["C"] in (None, 1)

    @property
    def start(self) -> tuple[Array, Array] | None:
        # A class without weight, now or then, leaves no start worth having.
        start = super().start
        if start is None or not self._present.all():
            return None
        was_absent = ~start[0].any(axis=0) & (np.abs(start[1]) >= _ABSENT)
        return None if was_absent.any() else start

    @property
    def alpha(self) -> float:
        if self.params["alpha"] is not None:
            return float(self.params["alpha"])
        return min(1 / float(self.params["C"] or 1) / self.total_weight, _MAX_ALPHA)

    def model(self, point: Point) -> Attributes:
        coef, intercept = point.problem.to_caller(self._identified(point))
        if len(intercept) > 1:
            intercept = intercept - intercept.mean()
        if not self._present.all():
            coef, intercept = self._with_absent_classes(coef, intercept)
        return {
            "coef_": np.ascontiguousarray(coef.T),
            "intercept_": intercept.astype(coef.dtype),
            "classes_": self.classes,
        }

    def _with_absent_classes(self, coef: Array, intercept: Array) -> tuple[Array, Array]:
        """Give the classes without weight no coefficients, and scores far below the others'."""
        if len(self.classes) == 2:
            return 0 * coef, np.array([_ABSENT if self._present[1] else -_ABSENT])
        columns = self.fitter.problem.data.columns
        typical = columns.given_size @ np.abs(coef)
        all_coef = np.zeros((len(coef), len(self.classes)), coef.dtype)
        all_intercepts = np.full(
            len(self.classes), intercept.min() - _ABSENT - _ROW_SIZE * typical.max()
        )
        all_coef[:, self._present], all_intercepts[self._present] = coef, intercept
        return all_coef, all_intercepts

    def _identified(self, point: Point) -> Array:
        """Centre over the classes whatever no penalty pins down."""
        if point.coef.shape[1] == 1 or self.params["positive"]:
            return point.coef
        loose = np.zeros((len(point.coef), 1), bool)
        loose[:-1, 0] = point.problem.penalty.unpenalized
        return point.coef - loose * point.coef.mean(axis=1, keepdims=True)

    def _own_attributes(self, result: Result) -> Attributes:
        n_iter = np.array([result.n_iter], dtype=np.int32)
        return {"n_iter_": n_iter, "dual_gap_": float(result.certificate.gap)}
