"""The implicit step on sparse rows under a diagonal metric: Newton's method, solved by sweeps.

Each iteration expands the rows' loss to second order, and keeps the penalty as it is (Lee, Sun and
Saunders, 2014). That step has an unknown per row in its dual, however many columns the rows touch,
and `sweeps` find it on the rows where they lie.
"""

import numpy as np

from ..losses import Loss, Response, Targets
from ..matrices import SparseMatrix
from ..runtime.clock import Clock
from ..runtime.numbers import Array
from . import sweeps
from .chunk import Rows
from .ledger import limit_pull
from .separable import minimize

# A step ends once this share of its rows' loss is left to gain. What is left lies mostly along
# correlated columns, whose curvature a diagonal understates, so it is far dearer than it seems.
_LEFT, _MAX_SWEEPS = 0.002, 50
_ARMIJO, _LENGTHS = 1e-4, 0.5 ** np.arange(40)


class SweptChunk(Rows):
    """Rows of CSR in the features of a step. Coefficients have a last row for the intercept."""

    def __init__(self, X: SparseMatrix, targets: Targets, clock: Clock) -> None:
        self._X, self.targets, self._clock = X, targets, clock

    def _predict(self, coef: Array) -> Array:
        return np.asarray(self._X.matvec(coef[:-1]) + coef[-1])

    def _respond(self, loss: Loss, z: Array) -> Response:
        return loss.positively_curved.evaluate(z, self.targets, caution=1)

    def step(self, loss: Loss, cells: Array, coef: Array) -> Array:
        """Minimise from `coef`; this uses up the cells."""
        z, rng = self.predictions(coef), np.random.default_rng(0)
        here, dual = self._respond(loss, z), np.zeros(z.shape)
        self.is_unfinished = False
        for _ in range(_MAX_SWEEPS):
            # In a fixed order, sweeps are slow on rows that are sorted.
            order, (totals, slope, curvature) = rng.permutation(len(z)), here
            aims = sweeps.sweep(*self._X.arrays, order, cells, z, slope, curvature, dual)
            trial, gain = minimize(cells, coef)
            moves = self.predictions(trial) - z
            # What all but the loss changes by, and the duality gap of the expanded problem.
            rest, lag = -gain - np.vdot(dual, moves), z + moves - aims
            gap, first_order = np.vdot(lag, curvature.apply(lag)) / 2, np.vdot(slope, moves)
            expected = first_order + np.vdot(moves, curvature.apply(moves)) / 2
            enough = _LEFT * totals[0]
            if self._clock.expired:
                break
            if gap > max(-expected - rest, enough):
                continue
            for length in _LENGTHS:
                here = self._respond(loss, z + length * moves)
                change = here.totals[0] - totals[0]
                if change + length * rest <= _ARMIJO * length * (first_order + rest) + min(
                    gap, enough
                ):
                    break
            coef, z = trial if length == 1 else coef + length * (trial - coef), z + length * moves
            if length == 1 and gap + abs(change - expected) <= enough:
                break
        else:
            self.is_unfinished = True
        self._last = coef, z
        return coef

    def expansion(self, loss: Loss, coef: Array) -> Array:
        """Return the rows' gradient, and beside it the curvature that a diagonal ledger takes."""
        _, slope, curvature = self._respond(loss, self.predictions(coef))
        limit_pull(loss, slope, curvature.diagonal)
        by_row = np.ascontiguousarray(slope), np.ascontiguousarray(curvature.diagonal)
        return sweeps.expansion(*self._X.arrays, *by_row, self._X.shape[1])
