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


class LogisticFamily(Family):
    """The binary model for two classes, and the multinomial one for more."""

    numeric_target = False

    def _encode(self, data: Dataset) -> tuple[Loss, None]:
        self.classes, totals = encode_classes(data, self.params["class_weight"])
        if self.earlier and self.classes.tolist() != self.earlier["classes_"].tolist():
            raise ValueError(
                "warm_start needs the classes of the earlier fit, "
                f"{self.earlier['classes_'].tolist()}, but y has {self.classes.tolist()}. "
                "Set warm_start=False to start afresh."
            )
        self.total_weight = float(totals.sum())
        loss = Logistic if len(self.classes) == 2 else Multinomial
        return loss(totals / self.total_weight), None

    @property
    def alpha(self) -> float:
        if self.params["alpha"] is not None:
            return float(self.params["alpha"])
        return min(1 / float(self.params["C"] or 1) / self.total_weight, _MAX_ALPHA)

    def model(self, point: Point) -> Attributes:
        coef, intercept = point.problem.to_caller(self._identified(point))
        if len(intercept) > 1:
            intercept = intercept - intercept.mean()
        return {
            "coef_": np.ascontiguousarray(coef.T),
            "intercept_": intercept.astype(coef.dtype),
            "classes_": self.classes,
        }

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
