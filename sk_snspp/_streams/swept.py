"""A step by sweeps over sparse rows, against a diagonal ledger and in the caller's own units.

It costs a few passes over the rows' entries, and one over the support.
"""

from typing import cast

import numpy as np

from .._engine.kernels.clock import Clock
from .._engine.kernels.numbers import Array
from .._engine.matrices.sparse import SparseMatrix
from .._engine.newton.sweeps import Separable, expansion
from .._engine.newton.swept import SweptNewton, predict
from .._engine.objective.loss import Loss
from .._engine.objective.targets import Targets
from .chunk import BaseChunk
from .ledger import DiagonalLedger, limit_pull
from .loops import crowding
from .step import Model, Step, StepData, StepProblem
from .touched import running_moments

# A step ends once this share of its rows' loss is left to gain. What is left lies mostly along
# correlated columns, whose curvature a diagonal understates, so it is far dearer than it seems.
_LEFT, _MAX_SWEEPS = 0.002, 50


class SweptChunk(BaseChunk):
    """Rows of CSR in the features of a step. Coefficients have a last row for the intercept."""

    def __init__(self, X: SparseMatrix, targets: Targets, clock: Clock) -> None:
        self.X, self.targets, self._clock = X, targets, clock

    def _predict(self, coef: Array) -> Array:
        return predict(self.X, coef)

    def step(self, loss: Loss, cells: Array, coef: Array) -> Array:
        """Minimise from `coef`; this uses up the cells."""
        start = coef, self.predictions(coef), np.random.default_rng(0), self._clock
        newton = SweptNewton(self.X, self.targets, loss, cells, *start)
        for _ in range(_MAX_SWEEPS):
            enough = _LEFT * newton.response.totals[0]
            self.is_unfinished = not newton.iterate(enough) <= enough
            if self._clock.expired or not self.is_unfinished:
                break
        self._last, self._cautious = (newton.coef, newton.z), newton.response
        return newton.coef

    def expansion(self, loss: Loss) -> tuple[Array, Array]:
        """After a step: the gradient beside the Hessian's diagonal, and the rows' curvature."""
        _, slope, response = self._cautious
        slope, curvature = np.ascontiguousarray(slope), np.ascontiguousarray(response.diagonal)
        limit_pull(loss, slope, curvature)
        return expansion(*self.X.arrays, slope, curvature, self.X.shape[1]), curvature


class SweptStep(Step):
    """Its coordinates are the coefficients themselves."""

    chunk: SweptChunk

    def __init__(self, setting: StepData, ledger: DiagonalLedger, sizes: Array) -> None:
        touched, targets, model, total, clock = setting
        self._touched, self._total = touched, total
        self._ledger, self._sizes = ledger, sizes
        self.features, X = touched.features, touched.X
        X = X if X.shape[1] == len(self.features) else X.subset(columns=touched.places)
        targets = targets._replace(weights=targets.weights / total)
        self.chunk = SweptChunk(cast(SparseMatrix, X), targets, clock)
        self._model, self._places = model.widened(self.features, touched.n_columns)
        self.origin = self._model.at(self._places)
        self._scale = self._scale_of(self.features, touched.sums)

    def _scale_of(self, features: Array, own_sums: Array | float = 0) -> Array | None:
        """Return what the penalty multiplies some coefficients by, or None for ones."""
        flips = self._touched.flips(features)
        if not self._touched.params["standardize"]:
            return flips
        moments = running_moments(self._ledger.sums_in(features) + own_sums, self._total)
        return moments.deviation if flips is None else moments.deviation * flips

    def feasible(self, coef: Array) -> Array:
        if (signs := self._touched.given.signs) is None:
            return coef
        signs = np.append(np.broadcast_to(signs, self._touched.n_columns)[self.features], 0)
        return np.where(coef * signs[:, None] < 0, 0, coef)

    def parts(self, alpha: float, coef: Array) -> tuple[float, float]:
        support, before = self._model
        penalty = self._touched.penalty(alpha)

        def parts_of(features: Array, coef: Array, own_sums: Array | float = 0) -> Array:
            scale = self._scale_of(features, own_sums)
            scaled = coef[:-1] if scale is None else coef[:-1] * scale[:, None]
            return np.array(penalty.take(features).split_value(scaled))

        untouched = parts_of(support, before) - parts_of(self.features, self.origin)
        linear, quadratic = untouched.clip(0) + parts_of(self.features, coef, self._touched.sums)
        return linear, quadratic

    def n_nonzero(self, coef: Array) -> int:
        before, here = np.count_nonzero(self._model.coef), np.count_nonzero(self.origin)
        return int(before - here + np.count_nonzero(coef))

    def _separable(self, posed: StepProblem) -> Separable:
        ledger, penalty = self._ledger, self._touched.penalty(posed.alpha, posed.loss)
        intercept, unit = self._touched.params["fit_intercept"], ledger.unit / posed.weight
        return Separable(ledger.gradient, ledger.curvature, unit, penalty, intercept)

    def solve(self, posed: StepProblem, coef: Array) -> Array:
        """Minimise from `coef`. The anchor is the origin, unless the ledger is empty."""
        where = self.features, self._scale, posed.anchor
        cells = self._separable(posed).cells(*where, self._sizes, posed.damping)
        return self.chunk.step(posed.loss, cells, coef)

    def absorb(self, posed: StepProblem, coef: Array) -> Model:
        """Add the rows to the ledger, as they are where `solve` ended; return the whole model."""
        expansion, curvature = self.chunk.expansion(posed.loss)
        separable, (support, before) = self._separable(posed), self._model
        if len(support) == len(self.features):
            model = before.copy()
        else:
            model = separable.follow(support, self._scale_of(support), before)
        inverse = separable.absorb(self.features, self._scale, coef, expansion, self._places, model)
        if (extra := crowding(self.chunk.X, curvature, inverse)) is not None:
            self._ledger.add_curvature(self.features, extra, posed.weight)
        self._ledger.add_sums(self.features, self._touched.sums)
        return Model(support, model).narrowed(self._touched.n_columns)
