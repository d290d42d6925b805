"""Algorithm 1 of Milzarek, Schaipp and Ulbrich (2024), with the step sizes that the user gives.

It minimises psi(x) = f(x) + phi(x), where f is the mean of the rows' losses and phi the penalty.
From a snapshot x~ = x^0, each of m inner iterations draws a batch S and solves

    x^{k+1} = prox_{alpha phi}(x^k - alpha (grad f_S(x^{k+1}) + v^k + M_S (x^{k+1} - x^k))),
    v^k = grad f(x~) - grad f_S(x~).

M_S = gamma A_S' A_S / b makes that step convex, and is zero for a convex loss. The comments name
the algorithm's lines. Its loop over s is the driver's, and

    x~ is `point`, x^k `coef`, m `inner_iter`, b `batch_size`, alpha `step`, epsilon `tolerance`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..conditions import residual
from ..kernels.clock import Clock
from ..kernels.numbers import Array, indices
from ..matrices.base import support
from ..matrices.partition import Rows
from ..newton import design_of, row_design
from ..newton.methods import DualNewton, Tuning, goes_by_rows
from ..objective.penalty import Penalty
from ..problem import Point, Problem
from ..routing import ROUTING
from .base import Goal, Solver

# A column whose gradient is beyond this share of its threshold may well leave zero.
NEAR = 0.8


class SNSPP(Solver):
    """An iteration is one snapshot, and `inner_iter` implicit steps on uniform batches."""

    newton_iterations: int = 0

    # The paper's inner iterations and its tolerance for a subproblem.
    _inner_iter = 10
    _newton_tol = 1e-3
    # The automatic tolerance also stays below this share of the first-order residual.
    _residual_share = 0.1

    def start(self, point: Point, goal: Goal) -> None:
        super().start(point, goal)
        data = point.problem.data
        self.batch_size = self.settings.batch_size or math.ceil(math.sqrt(data.n_rows))
        self.step_size = self._first_step()
        self.tuning = Tuning(data.budget)

    def step(self, point: Point, reduction: float) -> Point:
        problem, settings, data = point.problem, self.settings, point.problem.data
        tolerance = settings.newton_tol
        if tolerance is None:
            tolerance = problem.loss.unit * min(
                self._newton_tol, self._residual_share * residual(point)
            )
        # Set x^0 := x~.
        mean = self._implicit_mean(point)
        loop = _SparseInnerLoop if data.is_sparse and mean is None else _InnerLoop
        inner, n_steps = loop(_centered(point, mean), self, tolerance), 0
        total = np.zeros(point.coef.shape) if settings.average else None
        # For k = 0, ..., m - 1.
        for _ in range(settings.inner_iter or self._inner_iter):
            (step,) = self._next_steps(1)
            # Sampling: S_k, with its predictions at x~.
            drawn = self._uniform_batches(data.n_rows, 1)[0]
            rows = data.rows(drawn, problem.loss, point.coef, mean, problem.penalty.whole_groups)
            inner.advance(rows, step)
            if total is not None:
                total[inner.moving] += inner.coef[inner.moving]
                total[-1] += inner.coef[-1]
            n_steps += 1
            if self.clock.expired:
                break
        self.epochs += settings.variance_reduction + n_steps * self.batch_size / data.n_rows
        # Option I or II: the next x~ is x^m, or the mean of the x^k.
        coef = inner.coef if total is None else total / n_steps
        if mean is not None:
            coef[-1] -= mean @ coef[:-1]
        return problem.evaluate(coef)


def _centered(point: Point, mean: Array | None) -> Point:
    """Return the coefficients and the gradient for the columns less their `mean`."""
    if mean is None:
        return point
    coef, gradient = point.coef.copy(), point.gradient.copy()
    coef[-1] += mean @ coef[:-1]
    gradient[:-1] -= np.outer(mean, gradient[-1])
    return replace(point, coef=coef, gradient=gradient)


class _InnerLoop:
    """The iterate between two snapshots.

    Attributes
    ----------
    drift
        The snapshot's gradient, or zero without variance reduction.
    moving
        The features that may be other than zero.
    """

    moving: Array | slice = slice(-1)

    def __init__(self, snapshot: Point, solver: SNSPP, tolerance: float) -> None:
        self._problem, self._solver, self._tolerance = snapshot.problem, solver, tolerance
        self._is_corrected = solver.settings.variance_reduction
        self.coef = snapshot.coef.copy()
        self.drift = snapshot.gradient if self._is_corrected else np.zeros(self.coef.shape)
        self._sizes = self._problem.penalty.dual_norm(self.drift[:-1])
        self._is_near = self._sizes > NEAR * self._problem.penalty.threshold

    def advance(self, rows: Rows, step: float) -> None:
        """Take one step."""
        unknowns = slice(None if self._problem.intercept else -1)
        self.coef[unknowns] = self._implicit_step(rows, unknowns, self._problem.penalty, step)

    def _implicit_step(
        self, rows: Rows, unknowns: Array | slice, penalty: Penalty, size: float
    ) -> Array:
        problem, solver = self._problem, self._solver
        # Sampling: v^k = drift - A_S' baseline.
        baseline = problem.loss.evaluate(rows.predictions, rows.targets).slope
        start = self.coef[unknowns], self.drift[unknowns], baseline * self._is_corrected
        step = ImplicitStep(problem, rows, penalty, *start, size, solver.tuning, solver.clock)
        # Solve subproblem, by Algorithm 2; and Update, the prox that its solution xi leads to.
        coef = step.solve(self._is_near[rows.features], self._tolerance)
        solver.newton_iterations += step.n_iterations
        return coef


class _SparseInnerLoop(_InnerLoop):
    """A step changes only the batch's columns, and those that are not zero or drift from it."""

    moving: Array

    def __init__(self, snapshot: Point, solver: SNSPP, tolerance: float) -> None:
        super().__init__(snapshot, solver, tolerance)
        self._is_drifting = self._sizes > self._problem.penalty.threshold
        self._is_moving = self._is_drifting.copy()
        self._is_moving[snapshot.support] = True
        self.moving = self._problem.penalty.whole_groups(self._is_moving.nonzero()[0])

    def advance(self, rows: Rows, step: float) -> None:
        """Take one step, which is an explicit one in the columns that the batch leaves empty."""
        penalty, touched, moving = self._problem.penalty, rows.features, self.moving
        assert not isinstance(touched, slice)
        unknowns = np.append(touched, -1) if self._problem.intercept else touched
        implicit = self._implicit_step(rows, unknowns, penalty.take(touched), step)
        point = self.coef[moving] - step * self.drift[moving]
        self.coef[moving] = penalty.take(moving).prox(point, step)
        self.coef[unknowns] = implicit

        entered = touched[support(implicit[: len(touched)])]
        features = np.append(moving, entered[~self._is_moving[entered]])
        is_moving = self.coef[features].any(axis=1) | self._is_drifting[features]
        self._is_moving[features] = is_moving
        self.moving = penalty.whole_groups(features[is_moving])


@dataclass(eq=False)
class ImplicitStep:
    """A batch's subproblem, in the columns of its rows.

    The step ends at x+ = prox_{alpha phi}(x - alpha g), where g = A_S' xi / b + v for the dual
    solution xi. If x_j = 0 and |g_j| is within the penalty's threshold, then x+_j = 0 and column j
    has no effect on xi. So xi is found without such columns, and one product then checks them.

    Attributes
    ----------
    anchor, drift
        The iterate and the snapshot's gradient, with a last row for any intercept.
    baseline
        The rows' weighted slopes at the snapshot.
    n_iterations
        The Newton steps that `solve` took.
    """

    problem: Problem
    rows: Rows
    penalty: Penalty
    anchor: Array
    drift: Array
    baseline: Array
    size: float
    tuning: Tuning
    clock: Clock
    n_iterations: int = 0

    # From this many columns up, it pays to find those that matter before copying any.
    _screened_columns = 200

    def solve(self, is_likely: Array, tolerance: float) -> Array:
        """Solve on the likely columns, and add others until the rest provably stay at zero."""
        penalty, n_columns, start = self.penalty, len(is_likely), None
        is_chosen = is_likely | self.anchor[:n_columns].any(axis=1)
        while True:
            columns = self._columns(is_chosen)
            unknowns: Array | slice = slice(None)
            if len(columns) < n_columns:
                unknowns = np.append(columns, -1) if self.problem.intercept else columns
            newton, coef = self._newton(columns, unknowns), np.zeros(self.anchor.shape)
            coef[unknowns], start = newton.solve(tolerance, start), newton.iterate
            self.n_iterations += len(newton.residuals) - 1
            if len(columns) == n_columns:
                return coef
            # The step's gradient in every column follows from the dual variable, in one pass.
            gradient = self.rows.gradient(newton.dual_variable - self.baseline)
            gradient += self.drift[:n_columns]
            sizes, is_chosen[columns] = penalty.dual_norm(gradient), True
            if self.clock.expired or not ((sizes > penalty.threshold) & ~is_chosen).any():
                return coef
            is_chosen |= sizes > NEAR * penalty.threshold

    def _columns(self, is_chosen: Array) -> Array:
        """List the chosen columns, or all where that is no slower."""
        n_columns, n_chosen = len(is_chosen), int(np.count_nonzero(is_chosen))
        is_most = n_chosen >= ROUTING.in_place_share * n_columns and self._reads_rows(n_chosen)
        if is_most or n_columns < self._screened_columns:
            return indices(n_columns)
        return self.penalty.whole_groups(is_chosen.nonzero()[0])

    def _reads_rows(self, n_columns: int) -> bool:
        shape, n_outputs = (len(self.rows.rows), n_columns), self.problem.loss.n_outputs
        is_plain = not self.rows.X.is_sparse and self.rows.center is None
        return is_plain and goes_by_rows(shape, n_outputs, self.penalty, self.tuning)

    def _newton(self, columns: Array, unknowns: Array | slice) -> DualNewton:
        rows, loss, intercept = self.rows, self.problem.loss, self.problem.intercept
        if self._reads_rows(len(columns)):
            design = row_design(*rows.by_rows(columns), self.clock, intercept)
        else:
            X = rows.by_columns(columns, intercept)
            design = design_of(X, loss.n_outputs, self.clock, intercept)
        return DualNewton(
            design,
            rows.targets,
            loss,
            loss.weak_convexity,
            self.penalty.restricted(columns, intercept),
            self.anchor[unknowns],
            self.drift[unknowns],
            self.size,
            self.tuning,
            self.baseline,
        )
