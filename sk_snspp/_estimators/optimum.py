"""The optimum that a run is measured against under ``stopping="optimum"``."""

from sklearn.exceptions import ConvergenceWarning

from .._engine.driver import Ending
from .._engine.problem import Point
from .._engine.runtime.clock import Clock
from .._engine.stopping import Optimum, Stopping
from .._inputs.parameters import MAX_ITER
from .family import Family
from .reporting import Verdict

# The optimum is sought to this share of the run's tolerance, within these bounds. The lower one is
# about what rounding allows.
_TOL_SHARE, _LEAST_TOL, _MOST_TOL = 1e-3, 1e-12, 1e-7
# A search that falls short of that still serves if it is within this share of the tolerance.
_USABLE_SHARE = 0.1
_NOT_FOUND = (
    "found no optimum to measure against, and used stopping='certificate' instead. The problem "
    "has none, or is too badly conditioned for this tolerance: strengthen the penalty."
)


def find_optimum(family: Family) -> tuple[Point, Verdict | None]:
    """Solve far beyond the family's tolerance, off its clock; warn if that fails."""
    fitter, tol = family.fitter, family.fitter.stopping.tol
    tight = Stopping(min(max(_TOL_SHARE * tol, _LEAST_TOL), _MOST_TOL), MAX_ITER)
    with fitter.solver.clock.paused():
        alpha = family.alpha
        result = family.solved(lambda posed: posed.automatic(tight, Clock()).solve(alpha))
    is_close = result.certificate.optimality <= max(_USABLE_SHARE * tol, _MOST_TOL)
    if result.has_optimum and (is_close or result.ending is Ending.ROUNDING):
        return result.point, None
    return result.point, Verdict(_NOT_FOUND, ConvergenceWarning)


def aim_at_optimum(family: Family) -> Verdict | None:
    """Make the family's runs end near the optimum; or warn, and leave them to the certificate."""
    point, failure = find_optimum(family)
    if not failure:
        family.fitter.aim_at(Optimum.of(point.merit, point.problem))
    return failure
