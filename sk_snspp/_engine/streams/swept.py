"""A chunk of sparse rows whose step, against a diagonal ledger, is found by sweeps."""

import numpy as np

from ..kernels.pointwise import Loss
from ..losses.targets import Targets
from ..matrices.sparse import SparseMatrix
from ..newton.swept.method import SweptNewton, predict
from ..newton.swept.sweeps import expansion
from ..runtime.clock import Clock
from ..runtime.numbers import Array
from .chunk import BaseChunk
from .ledger import limit_pull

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
