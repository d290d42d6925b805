"""The cheapest way to solve each Newton system of a fit."""

import math

import numpy as np

from ..clock import Clock
from ..common import Array
from ..matrices.base import dense_gram_work
from .cholesky import Factor, largest_order, solve_by_rows
from .conjugate_gradients import ConjugateGradients
from .system import NewtonSystem, Orthant

# Python's share of a product, as a count of dense entries like all times here.
_OVERHEAD = 2e5
_MAX_PRODUCTS = 1000
_FEWEST_PRODUCTS = 5.0


class LinearSolver:
    """Chooses between Cholesky and conjugate gradients, learning from the systems before.

    Conjugate gradients, preconditioned by the last factor if it still fits, run for a share of the
    time that a factorisation would take, unless the last systems showed that they would not
    finish. The matrices of a factorisation stay within `budget` bytes.
    """

    def __init__(self, budget: float, clock: Clock) -> None:
        self.clock, self._max_order = clock, largest_order(budget)
        self._factor: Factor | None = None
        self.allows_single, self._needs_double = True, False
        # The products that conjugate gradients needed lately, by whether a factor helped.
        self._expected = {False: 8.0, True: _FEWEST_PRODUCTS}

    def solve(
        self, system: NewtonSystem, rhs: Array, rtol: float, orthant: Orthant | None = None
    ) -> Array:
        """Solve for the free entries; with an orthant, lower the system's quadratic within it."""
        rhs, X = rhs * system.free, system.X
        if not rhs.any():
            return rhs
        orthant = orthant or Orthant(np.zeros(rhs.shape), np.zeros(rhs.shape))
        columns = system.columns[system.free.nonzero()[0]]
        gram_work, n_rows = X.gram_work(columns), X.shape[0]
        by_columns, by_rows = self._direct_cost(len(columns), gram_work), math.inf
        # Pinning an entry to its bound takes triangular solves, and many newcomers end there.
        newcomers = np.count_nonzero((orthant.origin == 0) & (orthant.side != 0) & system.free)
        by_columns += newcomers * len(columns) ** 2 / 4
        if rhs.shape[1] == 1 and system.ridge.is_diagonal and not orthant.side.any():
            by_rows = self._direct_cost(n_rows, dense_gram_work(n_rows, len(columns)))

        product = _OVERHEAD + X.work(system.columns) * (1 + rhs.shape[1])
        solution = self._iterate(system, rhs, rtol, orthant, min(by_columns, by_rows) / product)
        if solution is not None:
            return solution
        if by_rows < by_columns:
            return solve_by_rows(system, rhs, self.clock)
        single = self.allows_single and not self._needs_double
        single = single and X.dtype == np.float32 and gram_work > 5 * _OVERHEAD
        self._factor = None
        self._factor = Factor.of(system, orthant, single, self.clock)
        if self.clock.expired:
            return np.zeros(rhs.shape)
        solution = self._factor.solve(rhs, orthant)
        self._needs_double = self._factor.needs_double(rhs, solution)
        self._expected[True] = max(0.7 * self._expected[True], _FEWEST_PRODUCTS)
        return solution

    def _direct_cost(self, order: int, gram_work: float) -> float:
        if order > self._max_order:
            return math.inf
        return gram_work + order**2 * (12 + order / 15)

    def _iterate(
        self, system: NewtonSystem, rhs: Array, rtol: float, orthant: Orthant, direct: float
    ) -> Array | None:
        """Return None where a direct solve, at the price of `direct` products, is the way to go."""
        if direct <= _FEWEST_PRODUCTS:
            return None
        recycled = self._factor and self._factor.preconditioner(system)
        is_helped = recycled is not None
        if direct <= self._expected[is_helped]:
            return None
        # A factor also speeds up the systems to come, so it need not pay off at once.
        limit = math.ceil(min(direct / 2, _MAX_PRODUCTS))
        iteration = ConjugateGradients(system, orthant, limit, self.clock)
        solution = iteration.solve(rhs, rtol, recycled or system.jacobi)
        # The diagonal takes about two products' time.
        needed = 4 * limit if iteration.exhausted else iteration.n_products + 2
        self._expected[is_helped] = (self._expected[is_helped] + needed) / 2
        gives_up = iteration.exhausted and math.isfinite(direct) and not self.clock.expired
        return None if gives_up else solution
