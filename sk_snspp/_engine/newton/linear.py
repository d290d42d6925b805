"""The cheapest way to solve each Newton system of a fit."""

import math

import numpy as np
from scipy.linalg import lapack

from ..clock import Clock
from ..kernels.active_set import descend
from ..common import EPS, Array
from .conjugate_gradients import ConjugateGradients
from .system import GRAM_FLOP, NewtonSystem, Orthant

# Rough times in units of reading one dense entry; only their order of magnitude matters.
_CHOLESKY_FLOP = 0.2
_COPY = 3
_CALL_OVERHEAD = 2e5
# A larger factorisation could not be interrupted for about a second.
_MAX_ORDER = 4000
_MAX_PRODUCTS = 1000
# The share of the diagonal that is added to cover the rounding errors of single precision.
_SINGLE_LIFT = 1e-5
STATS = {}


class LinearSolver:
    """Chooses between Cholesky and conjugate gradients, learning from the systems before.

    Conjugate gradients run for as long as a factorisation would take, unless the last systems
    showed that they would not finish in that time. No matrix exceeds `budget` bytes.
    """

    def __init__(self, budget: float, clock: Clock) -> None:
        self.clock, self._budget = clock, budget
        self._expected_products = 8.0
        self._needs_double = False

    def solve(
        self, system: NewtonSystem, rhs: Array, rtol: float, orthant: Orthant | None = None
    ) -> Array:
        """Solve for the free entries; with an orthant, lower the system's quadratic within it."""
        rhs, order, n_rows = rhs * system.free, np.count_nonzero(system.free), system.X.shape[0]
        if order == 0:
            return rhs
        orthant = orthant or Orthant(np.zeros(rhs.shape), np.zeros(rhs.shape))
        by_columns, by_rows = self._direct_cost(order, n_rows), math.inf
        if n_rows < order and rhs.shape[1] == 1 and system.ridge.is_diagonal:
            by_rows = math.inf if orthant.side.any() else self._direct_cost(n_rows, order)

        product = _CALL_OVERHEAD + system.X.work(system.columns) * (1 + rhs.shape[1])
        affordable = min(by_columns, by_rows) / product
        self.info = "direct"
        if affordable > self._expected_products:
            limit = int(min(affordable, _MAX_PRODUCTS))
            iteration = ConjugateGradients(system, orthant, limit, self.clock)
            solution = iteration.solve(rhs, rtol)
            # The diagonal takes about two products' time.
            needed = 3 * limit if iteration.exhausted else iteration.n_products + 2
            self._expected_products = (self._expected_products + needed) / 2
            self.info = f"cg {iteration.n_products} of {limit}"
            if not iteration.exhausted or affordable > 2 * limit or self.clock.expired:
                return solution
        if by_rows < by_columns:
            return self._solve_by_rows(system, rhs)
        return self._solve_by_columns(system, rhs, orthant)

    def _direct_cost(self, order: int, depth: int) -> float:
        if order > _MAX_ORDER or 32 * order**2 > self._budget:
            return math.inf
        gram = order * depth * (_COPY + GRAM_FLOP * order)
        return gram + order**2 * (4 * _COPY + _CHOLESKY_FLOP * order / 3)

    def _solve_by_columns(self, system: NewtonSystem, rhs: Array, orthant: Orthant) -> Array:
        # Entries that are near their bound go last, where pinning them is cheap.
        positions, outputs = system.free.nonzero()
        room = np.where(orthant.side == 0, np.inf, np.abs(orthant.origin))
        ranking = np.argsort(-room[positions, outputs], kind="stable")
        entries = positions[ranking], outputs[ranking]
        bounds = orthant.origin[entries], orthant.side[entries]

        worthwhile = GRAM_FLOP * system.X.shape[0] * len(ranking) ** 2 > _CALL_OVERHEAD
        single = worthwhile and system.X.dtype == np.float32 and not self._needs_double
        matrix = system.matrix(entries, np.float32 if single else np.float64, self.clock)
        x = descend(_cholesky(matrix, _SINGLE_LIFT if single else 0).T, rhs[entries], *bounds)
        # The lift hides the flattest directions, which matters if the step lies mostly in them.
        self._needs_double = _SINGLE_LIFT * (matrix.diagonal() @ x**2) > 0.2 * (rhs[entries] @ x)
        self.info += "" if single else " double"
        solution = np.zeros(rhs.shape)
        solution[entries] = x
        return solution

    def _solve_by_rows(self, system: NewtonSystem, rhs: Array) -> Array:
        """Apply Woodbury's identity, which leaves a system with an unknown per row."""
        X, columns, ridge = system.X, system.columns, system.ridge.diagonal
        root = np.sqrt(system.curvature.d)
        factor = _cholesky(system.row_matrix(self.clock))
        dual, _ = lapack.dpotrs(factor, root * X.matvec(rhs / ridge, columns), lower=True)
        return (rhs - X.rmatvec(root * dual, columns)) / ridge


def _cholesky(matrix: Array, lift: float = 0.0) -> Array:
    """Factorise a positive semi-definite matrix, lifting its diagonal as far as rounding needs."""
    while True:
        matrix.flat[:: len(matrix) + 1] *= 1 + lift
        factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
        if not failed or lift > 1:
            return factor
        lift = 100 * max(lift, EPS)
