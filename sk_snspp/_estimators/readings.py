"""Whether a fit would be another model, had its whole weights been read the other way.

They may count equal rows, or be exposure or sampling weights, and only the user knows which.
"""

from typing import Any

from .._engine.driver import solve
from .._engine.problem import Point
from .reporting import Verdict
from .strength import DECISIVE, PILOT

# A user would call two models different whose training losses differ by this share.
_DIFFERENT = 0.05
# With a smaller mean weight, as in a bootstrap sample, the two readings call for strengths that
# differ by less than a search's own noise.
_FEW_COPIES = 3
# With more copies per row than this, the two readings are tables of quite different sizes, and a
# difference counts if it is decisive in the larger.
_MANY_COPIES = 5


def doubt_of_weights(family: Any, point: Point, alpha: float, message: str) -> Verdict | None:
    """Warn if the strength `alpha`, which the other reading implies, gives another model."""
    n_rows = family.data.n_effective
    if not family.weighting.is_ambiguous or family.n_samples < _FEW_COPIES * n_rows:
        return None
    pilot = family.fitter.automatic(PILOT)
    other = solve(point.under(pilot.penalty(alpha, pilot.l1_ratio)), pilot.solver, PILOT).point
    difference = abs(_training_loss(other) - _training_loss(point))
    share = difference / family.yardstick(max(_size(point), _size(other)))
    if family.n_samples > _MANY_COPIES * n_rows:
        n_rows = family.n_samples
    return Verdict(message) if share > _DIFFERENT and min(share, 1) * n_rows > DECISIVE else None


def _training_loss(point: Point) -> float:
    return point.problem.loss.merit(point.sums.value + point.problem.kernel.constant)


def _size(point: Point) -> float:
    """Return the training loss without the constant, which depends on the unit of y."""
    return _training_loss(point) - point.problem.loss.merit(point.problem.kernel.constant)
