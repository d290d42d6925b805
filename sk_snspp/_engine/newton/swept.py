"""The implicit step on sparse rows, under a ridge.

Each iteration expands the loss to second order, and keeps the rest as it is (Lee, Sun and Saunders,
2014). That step has an unknown per row in its dual, however many columns the rows touch. It gets
one of the `sweeps`, and more if that is too rough for a line search.
"""

import math

import numpy as np

from ..kernels import costs
from ..kernels.clock import Clock
from ..kernels.numbers import Array
from ..kernels.threads import chunks
from ..matrices.sparse import SparseMatrix
from ..objective.loss import Loss, Response
from ..objective.targets import Targets
from . import sweeps
from .sweeps import minimize


class SweptNewton:
    """Starts at `coef`, with the predictions `z`, and changes the `cells` of `sweeps` in place.

    Attributes
    ----------
    response
        The loss at the iterate, with the caution that a `Curvature` describes.
    """

    _armijo, _lengths = 1e-4, 0.5 ** np.arange(40)

    def __init__(
        self,
        X: SparseMatrix,
        targets: Targets,
        loss: Loss,
        cells: Array,
        coef: Array,
        z: Array,
        rng: np.random.Generator,
        clock: Clock,
    ) -> None:
        self._X, self._targets, self._loss, self._rng = X, targets, loss.positively_curved, rng
        self.cells, self.coef, self.z, self._dual = cells, coef, z, np.zeros(z.shape)
        self._clock, self.response = clock, self._respond(z)

    def _respond(self, z: Array) -> Response:
        return self._loss.evaluate(z, self._targets, caution=1)

    def iterate(self) -> float:
        """Take a sweep; return about how far the iterate then is above the minimum."""
        (totals, slope, curvature), coef, z = self.response, self.coef, self.z
        # In a fixed order, sweeps are slow on rows that are sorted.
        order, aims = self._rng.permutation(len(z)), np.empty(z.shape)
        size = len(z) * costs.CHECK_INTERVAL / (self._X.read_cost() * z.shape[1] + 1)
        for part in chunks(slice(0, len(z)), size):
            rows = *self._X.arrays, order[part]
            sweeps.sweep(*rows, self.cells, z, slope, curvature, self._dual, aims)
            if self._clock.expired:
                return math.inf
        trial, gain = minimize(self.cells, coef)
        moves = self._X.matvec(trial[:-1]) + trial[-1] - z
        # What all but the loss changes by, and the duality gap of the expanded problem.
        rest, lag = -gain - np.vdot(self._dual, moves), z + moves - aims
        gap, first_order = np.vdot(lag, curvature.apply(lag)) / 2, np.vdot(slope, moves)
        expected = first_order + np.vdot(moves, curvature.apply(moves)) / 2
        if gap > max(-expected - rest, 0):
            return math.inf
        for length in self._lengths:
            response = self._respond(z + length * moves)
            change = response.totals[0] - totals[0]
            if change + length * rest <= self._armijo * length * (first_order + rest):
                self.coef = trial if length == 1 else coef + length * (trial - coef)
                self.z, self.response = z + length * moves, response
                return float(gap + abs(change - expected)) if length == 1 else math.inf
        return math.inf
