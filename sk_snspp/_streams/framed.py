"""A step by the primal Newton method of a fit, in columns standardised by running moments."""

import numpy as np

from .._engine.kernels.numbers import Array
from .._engine.matrices.base import Selection
from .._engine.matrices.columns import Columns
from .._engine.newton import Accuracy
from .._engine.newton.methods import Metric, Tuning
from .._engine.objective.loss import Loss
from .._engine.objective.penalty import Penalty
from .._inputs.loading import memory_budget
from .chunk import Chunk, Frame
from .ledger import Ledger
from .step import Model, Step, StepData, StepProblem, typical_slope
from .touched import running_moments

# The share of `tol` that a gradient may keep, since `tol` is one of the objective.
_FINER = 0.01


class FramedStep(Step):
    """The moments come from the `sums` over all rows so far; `weight` divides the objective."""

    chunk: Chunk

    def __init__(self, setting: StepData, sums: Array, weight: float) -> None:
        touched, targets, model, total, clock = setting
        self.touched, self.features, self.sums = touched, touched.features, sums
        params, n_outputs = touched.params, model.coef.shape[1]
        self._intercept = intercept = bool(params["fit_intercept"])
        moments = running_moments(sums, total)
        columns = Columns.of(moments, intercept=intercept, centered=False)
        columns = columns.standardized(moments) if params["standardize"] else columns
        # The penalty is that of the coefficients times `scale`.
        self.scale = 1 / touched.unit_penalty.take(self.features).common(columns.spread)
        factor = self.scale if columns.factor is None else self.scale * columns.factor
        if (flips := touched.flips(self.features)) is not None:
            factor = factor * flips
        rows = np.append(self.features, touched.n_columns) if intercept else self.features
        self.frame = Frame(rows, np.append(factor, np.ones(int(intercept))), weight)
        widened, places = model.widened(self.features, touched.n_columns)
        self.origin = widened.at(places)[: len(rows)] / self.frame.factor[:, None]

        selection = Selection(touched.places, touched.owed_center, factor, intercept, float)
        targets = targets._replace(weights=targets.weights / weight)
        # Against the curvature of many rows, all zeros that want to may enter at once.
        known = Tuning(memory_budget(), self.origin.size * bool(touched.earlier.any()))
        self.chunk = Chunk(touched.X, targets, selection, n_outputs, known, clock)

    def penalty(self, alpha: float, loss: Loss | None = None) -> Penalty:
        """Return the penalty in the frame, with the loss's factors if it is given."""
        penalty = self.touched.penalty(alpha, loss)
        return penalty.restricted(self.features, self._intercept, self.scale)

    def feasible(self, coef: Array) -> Array:
        return coef if self.touched.given.signs is None else self.penalty(0).prox(coef, 1)

    def parts(self, alpha: float, coef: Array) -> tuple[float, float]:
        return self.penalty(alpha).split_value(coef)

    def model(self, coef: Array) -> Model:
        coef = coef * self.frame.factor[:, None]
        coef = coef if self._intercept else np.vstack([coef, np.zeros(coef.shape[1])])
        return Model(self.features, coef).narrowed(self.touched.n_columns)


class LedgerStep(FramedStep):
    """Against the `ledger` of the earlier rows, which is empty unless `has_past`."""

    def __init__(
        self, setting: StepData, sums: Array, ledger: Ledger, sizes: Array, has_past: bool
    ) -> None:
        super().__init__(setting, sums, setting.total)
        self._ledger, self._has_past = ledger, has_past
        self._sizes = sizes[: len(self.origin)] * self.frame.factor**2

    def solve(self, posed: StepProblem, coef: Array) -> Array:
        """Minimise from `coef`."""
        frame, loss = self.frame._replace(weight=posed.weight), posed.loss
        damping = np.outer(self._sizes, np.full(coef.shape[1], posed.damping))
        metric = self._ledger.metric(frame, damping) if self._has_past else Metric(damping)
        gradient = self._ledger.gradient_in(frame) + damping * (self.origin - posed.anchor)
        if coef is not self.origin:
            gradient += metric.apply(coef - self.origin)
        self.chunk.go_to(loss, self.penalty(posed.alpha, loss), coef, gradient)
        goal = _FINER * self.touched.params["tol"] * typical_slope(loss)
        return self.chunk.step(metric, Accuracy(goal, negligible=posed.negligible))

    def absorb(self, posed: StepProblem, coef: Array) -> Model:
        """Add the rows to the ledger, as they are where `solve` ended; return the model there."""
        ledger, frame = self._ledger, self.frame._replace(weight=posed.weight)
        slope = self.chunk.response(posed.loss, coef).slope
        gradient = self.chunk.design.sum_rows(slope) + self.chunk.newton.current_pull
        gradient -= posed.damping * self._sizes[:, None] * (coef - posed.anchor)
        ledger.add(frame, self.chunk, posed.loss, slope)
        ledger.uncrowd(frame, self.chunk, self.penalty(posed.alpha, posed.loss).ridge, coef)
        ledger.set_gradient(frame, gradient)
        ledger.set_sums(self.features, self.sums)
        return self.model(coef)
