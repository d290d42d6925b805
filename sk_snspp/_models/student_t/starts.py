"""Starting points that lead a Student-t fit to a good one of its local minima.

The loss is convex for residuals within sqrt(df) scale. So a fixed scale is approached from above,
as in graduated non-convexity (Blake and Zisserman, 1987). If the scale or df is estimated on few
rows per column, the strength falls instead, through a geometric sequence of values: a bridge.
"""

import math
from dataclasses import replace

import numpy as np

from ..._engine.driver import solve
from ..._engine.kernels.numbers import Array
from ..._engine.problem import Point, Problem
from ..._engine.solvers.base import Solver
from ..._engine.starts import ROUGH, Starts
from .diagnostics import loss_at

# The factor by which the scale falls from one stage of a graduated start to the next.
STAGE = 8.0
# Enough stages to span the precision of a double.
_MAX_STAGES = 20


class GradualStarts(Starts):
    """Lowers a fixed scale, or the strength, by stages."""

    # A strength that falls by no more than this factor at a time lets the scale keep up with the
    # fit.
    _bridge_ratio = 0.7
    # A bridge ends at this fraction of its first strength, by when the outliers stand out.
    _longest_bridge = 1e-5
    # With this many rows per column, a model has no freedom to spare for outliers.
    _tall = 10

    def cold(self, problem: Problem, solver: Solver) -> Point:
        null = super().cold(problem, solver)
        dispersion = loss_at(null).dispersion
        if solver.settings.step_size or (dispersion and dispersion.fit_scale):
            return null
        return _graduated_start(null, solver)

    def needs_bridges(self, problem: Problem, solver: Solver) -> bool:
        """Coefficients that move far while the scale is still that of y can absorb outliers."""
        data = problem.data
        is_wide = max(data.n_rows, data.n_effective) < self._tall * data.n_columns
        return solver.settings.step_size is None and is_wide and bool(problem.loss.nuisance())

    def bridge(self, start: float, end: float) -> Array:
        end = max(end, self._longest_bridge * start)
        if not end < self._bridge_ratio * start:
            return np.zeros(0)
        return np.geomspace(start, end, math.ceil(math.log(end / start, self._bridge_ratio)) + 1)[
            1:-1
        ]


def _graduated_start(null: Point, solver: Solver) -> Point:
    """Approach a fixed Student-t scale from the targets' spread, if that is far larger.

    Where most residuals dwarf the scale, the loss has a poor local minimum at every turn.
    """
    problem, loss, coef = null.problem, loss_at(null), null.coef
    n_stages = min(int(math.log(loss.spread / loss.scale, STAGE)), _MAX_STAGES)
    if n_stages < 1:
        return null
    for scale in np.geomspace(loss.spread, loss.scale, n_stages + 1, endpoint=False).tolist():
        stage = replace(problem, loss=loss.replace(scale=scale, dispersion=None))
        if not solver.clock.expired:
            coef = solve(stage.evaluate(coef), solver, ROUGH).point.coef
    return min(null, problem.evaluate(coef), key=lambda point: point.objective)
