"""The choice of route, which is made here alone: a reduction, a solver, and the walk of a path.

Each function is a table of conditions, in which the first that holds decides. All routes stop by
the same certificate, so the choice affects the time, and the result only within the tolerance.
"""

from enum import Enum
from typing import NamedTuple

from .data.dataset import Dataset, LocalDataset
from .penalties.base import Penalty
from .problem import Problem, Statement
from .reductions.base import Reduction, Reparametrization
from .runtime.clock import Clock
from .screening.working_set import ROWS_PER_COEF
from .solvers import METHODS
from .solvers.auto.reduced import ReducedSNSPP
from .solvers.auto.snspp import AutoSNSPP
from .solvers.auto.swept import SweptSNSPP
from .solvers.auto.whole import WholeSNSPP
from .solvers.base import Seed, Settings, Solver
from .whole.all_rows import copy_bytes

# The bytes of an exact copy of X that one fit may make, since that costs less than choosing what
# to copy; and those that a path may, since it reads the copy hundreds of times.
_FIT_COPY, _PATH_COPY = 2**22, 2**27
# On a tall table a path soon needs most columns, so a copy of some saves little, and certifying
# its points on X evaluates each twice.
_TALL_PATH_COPY = 2**28


class Request(NamedTuple):
    """What the user asks of the solver, and the `reductions` that the model allows."""

    method: str
    settings: Settings
    seed: Seed
    clock: Clock
    reductions: tuple[type[Reduction], ...]
    is_path: bool

    def is_free(self, data: Dataset) -> bool:
        """Whether this is SNSPP with automatic step_size and inner_iter, and no partial batch."""
        settings = self.settings
        is_given = settings.step_size is not None or settings.inner_iter is not None
        return (
            self.method == "SNSPP" and not is_given and settings.batch_size in (None, data.n_rows)
        )


class Walk(Enum):
    """How a path gets from one strength to the next."""

    EXACT_COPY = "a compiled path on a copy of X"
    WORKING_COPY = "a compiled path on copies of the likely features, certified on X"
    POINTWISE = "a warm fit per strength"


def choose_reduction(request: Request, statement: Statement) -> type[Reduction] | None:
    """Return the first of the model's reductions that pays, if the user leaves that open."""
    if not request.is_free(statement.data):
        return None
    return next((way for way in request.reductions if way.pays(statement, request.is_path)), None)


def choose_solver(request: Request, statement: Statement) -> Solver:
    """Return what takes the iterations."""
    given, data = (request.settings, request.seed, request.clock), statement.data
    reduction = choose_reduction(request, statement)
    if request.method != "SNSPP" or request.settings.step_size is not None:
        return METHODS[request.method](*given)
    if reduction and issubclass(reduction, Reparametrization):
        return ReducedSNSPP(*given, reduction)
    if request.is_free(data) and _can_copy(data, statement.loss.n_outputs, _FIT_COPY):
        return WholeSNSPP(*given)
    if request.is_free(data) and SweptSNSPP.pays(statement):
        return SweptSNSPP(*given)
    return AutoSNSPP(*given)


def choose_walk(
    request: Request, solver: Solver, problem: Problem, penalty: Penalty, is_long: bool
) -> Walk:
    """Return how to follow multiples of a penalty: many if `is_long`, else a few for one fit."""
    data = problem.data
    is_tall = data.n_rows >= ROWS_PER_COEF * data.n_columns
    limit = _FIT_COPY if not is_long else _TALL_PATH_COPY if is_tall else _PATH_COPY
    if not request.is_free(data) or isinstance(solver, ReducedSNSPP):
        return Walk.POINTWISE
    # Along unpenalised features only the driver's probe can tell whether there is an optimum.
    if not (isinstance(data, LocalDataset) and penalty.has_dual):
        return Walk.POINTWISE
    if _can_copy(data, problem.loss.n_outputs, limit):
        return Walk.EXACT_COPY
    return Walk.WORKING_COPY


def _can_copy(data: Dataset, n_outputs: int, limit: float) -> bool:
    return isinstance(data, LocalDataset) and copy_bytes(data, n_outputs) <= min(limit, data.budget)
