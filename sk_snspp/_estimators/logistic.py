"""The logistic problem: classes, C and the classifiers' attributes."""

from typing import Any

import numpy as np

from .._engine.common import Array
from .._engine.data import Dataset
from .._engine.driver import Result
from .._engine.losses import Logistic, Loss, Multinomial
from .._engine.problem import Point
from .base import parameters
from .models import LogisticModel
from .single import SingleFit, Task
from .source import Source, classification_data


@parameters
class LogisticFit(LogisticModel, SingleFit):
    """Logistic regression at one penalty."""

    alpha: float | None = None
    C: float | None = None

    def _pose(self, source: Source, warm: bool) -> tuple[Dataset, float, Loss, None]:
        data, classes, totals = classification_data(source, self.class_weight)
        if warm and classes.tolist() != self.classes_.tolist():
            raise ValueError(
                f"warm_start needs the classes of the earlier fit, {self.classes_.tolist()}, but y "
                f"has {classes.tolist()}. Set warm_start=False to start afresh."
            )
        self.classes_: Array = classes
        loss = Logistic if len(classes) == 2 else Multinomial
        return data, float(totals.sum()), loss(totals / totals.sum()), None

    def _alpha(self, total_weight: float) -> float:
        if self.alpha is not None:
            return self.alpha
        return min(1 / float(self.C or 1) / total_weight, 1e300)

    def _cold_start(self, task: Task, alpha: float) -> Point:
        if task.solver.settings.step_size is None or not self.fit_intercept:
            return super()._cold_start(task, alpha)
        # The textbook methods start from zero, intercept included.
        return task.problem.evaluate(np.zeros(task.problem.null.coef.shape))

    def _canonical(self, point: Point) -> Array:
        """Centre over the classes whatever no penalty pins down."""
        if point.coef.shape[1] == 1 or self.positive:
            return point.coef
        loose = np.zeros((len(point.coef), 1), bool)
        loose[:-1, 0] = point.problem.penalty.unpenalized
        return point.coef - loose * point.coef.mean(axis=1, keepdims=True)

    def _model_attributes(self, weights: Array, intercept: Array, loss: Any) -> dict[str, Any]:
        if len(intercept) > 1:
            intercept = intercept - intercept.mean()
        return {
            "coef_": np.ascontiguousarray(weights.T),
            "intercept_": intercept.astype(weights.dtype),
        }

    def _run_attributes(self, result: Result) -> dict[str, Any]:
        n_iter = np.array([len(result.history) - 1], dtype=np.int32)
        return {"n_iter_": n_iter, "dual_gap_": float(result.certificate.gap)}
