"""One step of Algorithm 1, solved on the columns that can move in it.

The step ends at x+ = prox_{alpha phi}(x - alpha g), where g = A_S' xi / b + v for the dual solution
xi. If x_j = 0 and |g_j| is within the penalty's threshold, then x+_j = 0 and column j has no effect
on xi. So xi is found without such columns, and one product then checks that they stay at zero.
"""

from dataclasses import dataclass

import numpy as np

from ..data.rows import Rows
from ..newton import design_of, row_design
from ..newton.directions import goes_by_rows
from ..newton.dual import DualNewton
from ..newton.linear.solver import Experience
from ..penalties.base import Penalty
from ..problem import Problem
from ..runtime.clock import Clock
from ..runtime.numbers import Array, indices

# A column whose gradient is beyond this share of its threshold may well leave zero.
NEAR = 0.8
# From this many columns up, it pays to find those that matter before copying any.
_SCREENED_COLUMNS = 200
# A copy and its proof cost as much as a solve on rows in place, once it has this share of them.
_IN_PLACE_SHARE = 0.5


@dataclass(eq=False)
class ImplicitStep:
    """A batch's subproblem, in the columns of its rows.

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
    experience: Experience
    clock: Clock
    n_iterations: int = 0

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
        is_most = n_chosen >= _IN_PLACE_SHARE * n_columns and self._reads_rows(n_chosen)
        if is_most or n_columns < _SCREENED_COLUMNS:
            return indices(n_columns)
        return self.penalty.whole_groups(is_chosen.nonzero()[0])

    def _reads_rows(self, n_columns: int) -> bool:
        shape, n_outputs = (len(self.rows.rows), n_columns), self.problem.loss.n_outputs
        is_plain = not self.rows.X.is_sparse and self.rows.center is None
        return is_plain and goes_by_rows(shape, n_outputs, self.penalty, self.experience)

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
            self.experience,
            self.baseline,
        )
