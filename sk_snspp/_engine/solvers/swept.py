"""The automatic mode for a ridge on sparse rows of low leverage, such as texts of unit length.

A sweep over the rows cuts the error by a factor that depends only on their leverage, h x' R^-1 x
for a row's curvature h and the ridge R. Below one, a Newton iteration needs a single sweep, where
conjugate gradients take several products. The intercept has no ridge, so each iteration takes a
proximal step in it.
"""

from typing import cast

import numpy as np

from ..kernels.numbers import Array
from ..kernels.threads import current_team
from ..matrices.dataset import LocalDataset
from ..matrices.sparse import SparseMatrix
from ..newton.swept import SweptNewton
from ..problem import Point, Statement
from ..routing import ROUTING
from .base import Goal
from .sampled import AutoSNSPP

# Uneven rows or weights can slow the sweeps. After this many, the primal method takes over.
_MOST_SWEEPS = 15


class SweptSNSPP(AutoSNSPP):
    """Sweeps from the null model; ordinary steps go on from any other start."""

    _newton: SweptNewton | None = None

    # The mean leverage, at the loss's typical curvature, up to which sweeps are the quicker. Least
    # squares on rows of unit length, at scikit-learn's default strength, is just within it.
    _most_leverage = 1.1
    # The intercept's step size is this factor c times the mean of x' R^-1 x. That raises the
    # leverage by the share c, and each proximal step multiplies the intercept's error by at most 1
    # / (1 + c).
    _intercept_share = 0.5
    # A step aims this far below the tolerance, since the certificate lags behind the objective.
    _safety = 0.1

    @property
    def description(self) -> str:
        return "SNSPP by sweeps over the rows while those are quick, and else on sampled rows"

    @staticmethod
    def serves(statement: Statement) -> bool:
        """Whether X is local CSR, the loss is convex, and every feature has a ridge alone."""
        data, penalty = statement.data, statement.unit_penalty
        if not (isinstance(data, LocalDataset) and isinstance(data.partition.X, SparseMatrix)):
            return False
        is_ridge = penalty.has_dual and not penalty.has_kinks
        return is_ridge and data.partition.X.by_rows and statement.loss.has_dual

    @classmethod
    def pays(cls, statement: Statement) -> bool:
        data = statement.data
        if data.n_columns <= ROUTING.swept_columns or current_team().size > ROUTING.swept_threads:
            return False
        # Rows are read in random order, which a mapped file beyond the budget would make slow.
        return cls.serves(statement) and cast(LocalDataset, data).partition.X.nbytes <= data.budget

    def start(self, point: Point, goal: Goal) -> None:
        super().start(point, goal)
        problem, self._newton, self._n_sweeps = point.problem, None, 0
        if point.coef is not problem.null.coef or not self.serves(problem.statement):
            return
        data, columns = cast(LocalDataset, problem.data), problem.data.columns
        factor = np.ones(1) if columns.factor is None else columns.factor
        steps = np.ones(data.n_columns) / problem.penalty.ridge
        steps[columns.blank] = 0
        mean = columns.mean if columns.center is None else columns.mean + columns.center * factor
        reach = steps @ (columns.scale**2 + problem.intercept * mean**2)
        if not 0 < problem.loss.typical_curvature * reach <= self._most_leverage * data.n_effective:
            return
        n_outputs, intercept_step = point.coef.shape[1], self._intercept_share * reach
        cells = np.zeros((len(point.coef), 2 * n_outputs))
        cells[:-1, n_outputs:] = (steps * factor**2)[:, None]
        cells[-1, :n_outputs] = point.coef[-1] / intercept_step
        cells[-1, n_outputs:] = intercept_step * problem.intercept
        X, z = cast(SparseMatrix, data.partition.X), np.tile(point.coef[-1], (data.n_rows, 1))
        rows = X, data.partition.targets, problem.loss
        self._newton = SweptNewton(*rows, cells, point.coef, z, self.rng, self.clock)
        self._intercept_step, self._left = intercept_step, np.inf

    def step(self, point: Point, reduction: float) -> Point:
        if not (newton := self._newton):
            return super().step(point, reduction)
        before, most_left = self._n_sweeps, reduction * self._left
        while self._n_sweeps < _MOST_SWEEPS and not self.clock.expired:
            self._n_sweeps, self._left = self._n_sweeps + 1, self._iterate(newton)
            if self._left <= min(
                self._safety * self.goal.tol * newton.response.totals[0], most_left
            ):
                break
        else:
            self._newton = None
        self.newton_iterations += self._n_sweeps - before
        self.epochs += 2
        intercept = newton.coef[-1] + _balance(newton)
        trial = point.problem.evaluate(point.problem.to_engine(newton.coef[:-1], intercept))
        if trial.objective < point.objective:
            return trial
        self._newton = None
        return point if self.clock.expired else super().step(point, reduction)

    def _iterate(self, newton: SweptNewton) -> float:
        """Take an iteration, centre the intercept's proximal term there, and say what is left."""
        before = newton.coef[-1]
        left = newton.iterate()
        moved = newton.coef[-1] - before
        newton.cells[-1, : len(moved)] += moved / self._intercept_step
        return left + float(moved @ moved) / self._intercept_step


def _balance(newton: SweptNewton) -> Array:
    """Return Newton's step in the intercept alone, since the gap is first order in its gradient."""
    _, slope, curvature = newton.response
    n_outputs = slope.shape[1]
    # A softmax's Hessian is about this much larger than its diagonal, in the directions that count.
    stiffness = curvature.diagonal.sum(axis=0) * n_outputs / max(n_outputs - 1, 1)
    return np.asarray(-slope.sum(axis=0) / stiffness)
