"""The paper's Algorithm 1, with the step size that the user gives."""

import math

import numpy as np

from ..common import Array, indices
from ..data import Rows
from ..matrices import support
from ..newton import DualNewton, Experience, design_of
from ..optimality import residual
from ..problem import Point
from .base import Goal, Solver

# The paper's inner iterations and its tolerance for a subproblem.
_INNER_ITER = 10
_NEWTON_TOL = 1e-3
# The automatic tolerance also stays below this share of the first-order residual.
_RESIDUAL_SHARE = 0.1
# From this many columns up, it pays to find those that matter before copying any.
_SCREENED_COLUMNS = 200
# A column whose gradient is beyond this share of its threshold may well leave zero.
_NEAR = 0.8


class SNSPP(Solver):
    """An iteration is one snapshot, and `inner_iter` implicit steps on uniform batches."""

    def start(self, point: Point, goal: Goal) -> None:
        super().start(point, goal)
        data = point.problem.data
        self.batch_size = self.settings.batch_size or math.ceil(math.sqrt(data.n_rows))
        self.step_size = self._first_step()
        self.experience = Experience(data.budget)

    def step(self, point: Point, reduction: float) -> Point:
        problem, settings, data = point.problem, self.settings, point.problem.data
        tolerance = settings.newton_tol
        if tolerance is None:
            tolerance = problem.loss.unit * min(_NEWTON_TOL, _RESIDUAL_SHARE * residual(point))
        inner, n_steps = _InnerLoop(point, self, tolerance), 0
        total = np.zeros(point.coef.shape) if settings.average else None
        for _ in range(settings.inner_iter or _INNER_ITER):
            (step,) = self._next_steps(1)
            drawn = self._uniform_batches(data.n_rows, 1)[0]
            inner.advance(
                data.rows(drawn, problem.loss, point.coef, problem.penalty.whole_groups), step
            )
            if total is not None:
                total[inner.moving] += inner.coef[inner.moving]
                total[-1] += inner.coef[-1]
            n_steps += 1
            if self.clock.expired:
                break
        self.epochs += settings.variance_reduction + n_steps * self.batch_size / data.n_rows
        return problem.evaluate(inner.coef if total is None else total / n_steps)


class _InnerLoop:
    """The iterate between two snapshots, which a step changes only where it has to.

    Attributes
    ----------
    drift
        The snapshot's gradient, or zero without variance reduction.
    moving
        Features outside this list are zero, and stay so unless a batch has entries in them.
    """

    def __init__(self, snapshot: Point, solver: SNSPP, tolerance: float) -> None:
        self._problem, self._solver, self._tolerance = snapshot.problem, solver, tolerance
        self._is_corrected = solver.settings.variance_reduction
        self.coef = snapshot.coef.copy()
        self.drift = snapshot.gradient if self._is_corrected else np.zeros(self.coef.shape)
        penalty = self._problem.penalty
        sizes = penalty.dual_norm(self.drift[:-1])
        self._is_drifting = sizes > penalty.threshold
        self._is_near = sizes > _NEAR * penalty.threshold
        is_moving = self._is_drifting.copy()
        is_moving[snapshot.support] = True
        self.moving = penalty.whole_groups(is_moving.nonzero()[0])

    def advance(self, rows: Rows, step: float) -> None:
        """Take one implicit step; in columns that the batch leaves empty it is an explicit one."""
        penalty = self._problem.penalty
        touched = indices(len(self.coef) - 1) if rows.features is None else rows.features
        if rows.features is not None:
            rest = self.moving[~np.isin(self.moving, touched, assume_unique=True, kind="sort")]
            self.coef[rest] = penalty.take(rest).prox(
                self.coef[rest] - step * self.drift[rest], step
            )
        features = touched[self._implicit_step(rows, touched, step)]
        if rows.features is not None:
            features = np.sort(np.concatenate([rest, features]))
        is_moving = self.coef[features].any(axis=1) | self._is_drifting[features]
        self.moving = penalty.whole_groups(features[is_moving])

    def _implicit_step(self, rows: Rows, touched: Array, step: float) -> Array:
        """Solve on the likely columns, until all others provably stay at zero; return those."""
        loss = self._problem.loss
        anchor, drift = (self._of(values, rows.features) for values in (self.coef, self.drift))
        baseline = loss.evaluate(rows.predictions, rows.y, rows.weights).slope * self._is_corrected
        penalty = self._problem.penalty
        penalty = penalty if rows.features is None else penalty.take(touched)
        is_screened = len(touched) >= _SCREENED_COLUMNS
        is_chosen = np.full(len(touched), not is_screened)
        if is_screened:
            is_chosen[support(anchor)] = True
            is_chosen |= self._is_near[touched]

        start = None
        while True:
            columns = penalty.whole_groups(is_chosen.nonzero()[0])
            coef, newton = self._solve(rows, columns, touched[columns], baseline, step, start)
            if not is_screened or self._solver.clock.expired:
                break
            # The step's gradient in every column follows from the dual variable, in one pass.
            sizes = penalty.dual_norm(drift + rows.gradient(newton.dual_variable - baseline))
            is_chosen[columns] = True
            if not (sizes > penalty.threshold)[~is_chosen].any():
                break
            is_chosen |= sizes > _NEAR * penalty.threshold
            start = newton.iterate
        self.coef[self._with_intercept(touched[columns])] = coef
        return columns

    def _solve(
        self,
        rows: Rows,
        columns: Array,
        features: Array,
        baseline: Array,
        step: float,
        start: Array | None,
    ) -> tuple[Array, DualNewton]:
        problem, solver = self._problem, self._solver
        X, y, weights, _ = rows.batch(columns, problem.intercept)
        penalty = problem.penalty.take(features)
        penalty = penalty.with_intercept(len(features)) if problem.intercept else penalty
        own = self._with_intercept(features)
        newton = DualNewton(
            design_of(X, problem.loss.n_outputs, solver.clock, problem.intercept),
            y,
            weights,
            problem.loss.kernel,
            problem.loss.weak_convexity,
            penalty,
            self.coef[own],
            self.drift[own] - X.rmatvec(baseline),
            step,
            solver.experience,
        )
        return newton.solve(self._tolerance, start), newton

    def _with_intercept(self, features: Array) -> Array:
        return np.append(features, -1) if self._problem.intercept else features

    @staticmethod
    def _of(values: Array, features: Array | None) -> Array:
        return values[:-1] if features is None else values[features]
