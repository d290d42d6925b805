"""A step by sweeps over sparse rows, against a diagonal ledger and in the caller's own units.

It costs a few passes over the rows' entries, and one over the support.
"""

from typing import cast

import numpy as np

from .._engine.matrices.sparse import SparseMatrix
from .._engine.newton.swept.separable import Separable
from .._engine.runtime.numbers import Array
from .._engine.streams.crowding import crowding
from .._engine.streams.ledger import DiagonalLedger
from .._engine.streams.swept import SweptChunk
from .step import Model, Pose, Setting, Step
from .touched import running_moments


class SweptStep(Step):
    """Its coordinates are the coefficients themselves."""

    chunk: SweptChunk

    def __init__(self, setting: Setting, ledger: DiagonalLedger, sizes: Array) -> None:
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

    def _separable(self, pose: Pose) -> Separable:
        ledger, penalty = self._ledger, self._touched.penalty(pose.alpha, pose.loss)
        intercept, unit = self._touched.params["fit_intercept"], ledger.unit / pose.weight
        return Separable(ledger.gradient, ledger.curvature, unit, penalty, intercept)

    def solve(self, pose: Pose, coef: Array) -> Array:
        """Minimise from `coef`. The anchor is the origin, unless the ledger is empty."""
        where = self.features, self._scale, pose.anchor
        cells = self._separable(pose).cells(*where, self._sizes, pose.damping)
        return self.chunk.step(pose.loss, cells, coef)

    def absorb(self, pose: Pose, coef: Array) -> Model:
        """Add the rows to the ledger, as they are where `solve` ended; return the whole model."""
        expansion, curvature = self.chunk.expansion(pose.loss)
        separable, (support, before) = self._separable(pose), self._model
        if len(support) == len(self.features):
            model = before.copy()
        else:
            model = separable.follow(support, self._scale_of(support), before)
        inverse = separable.absorb(self.features, self._scale, coef, expansion, self._places, model)
        if (extra := crowding(self.chunk.X, curvature, inverse)) is not None:
            self._ledger.add_curvature(self.features, extra, pose.weight)
        self._ledger.add_sums(self.features, self._touched.sums)
        return Model(support, model).narrowed(self._touched.n_columns)
