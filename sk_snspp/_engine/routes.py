"""The choice of route, which is made here alone: a reduction, a solver, and the walk of a path.

Each function is a table of conditions, in which the first that holds decides. All routes stop by
the same certificate, so the choice affects the time, and the result only within the tolerance.
"""

from enum import Enum
from typing import NamedTuple, cast

from .kernels.clock import Clock
from .matrices.dataset import Dataset, LocalDataset
from .objective.penalty import Penalty
from .problem import Problem, Statement
from .routing import ROUTING
from .solvers.base import Seed, Settings, Solver
from .solvers.reduced import ReducedSNSPP, Reduction, Reparametrization
from .solvers.sampled import AutoSNSPP
from .solvers.siblings import SAGA, SVRG, AdaGrad
from .solvers.snspp import SNSPP
from .solvers.swept import SweptSNSPP
from .solvers.whole import WholeSNSPP, copy_bytes
from .working_set import BATCH_ROWS_PER_COEF

METHODS: dict[str, type[Solver]] = {"SNSPP": SNSPP, "SAGA": SAGA, "SVRG": SVRG, "AdaGrad": AdaGrad}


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
    if statement.remainder or not request.is_free(statement.data):
        return None
    if ROUTING.reduces is not None:
        return request.reductions[0] if ROUTING.reduces else None
    return next((way for way in request.reductions if way.pays(statement, request.is_path)), None)


def choose_solver(request: Request, statement: Statement) -> Solver:
    """Return what takes the iterations."""
    given, data = (request.settings, request.seed, request.clock), statement.data
    if statement.remainder:
        return AutoSNSPP(*given)
    if ROUTING.solver:
        return cast(Solver, ROUTING.solver(*given))
    reduction = choose_reduction(request, statement)
    if request.method != "SNSPP" or request.settings.step_size is not None:
        return METHODS[request.method](*given)
    if reduction and issubclass(reduction, Reparametrization):
        return ReducedSNSPP(*given, reduction)
    if request.is_free(data) and _can_copy(data, statement.loss.n_outputs, ROUTING.fit_copy):
        return WholeSNSPP(*given)
    if request.is_free(data) and SweptSNSPP.pays(statement):
        return SweptSNSPP(*given)
    return AutoSNSPP(*given)


def choose_walk(
    request: Request, solver: Solver, problem: Problem, penalty: Penalty, is_long: bool
) -> Walk:
    """Return how to follow multiples of a penalty: many if `is_long`, else a few for one fit."""
    data = problem.data
    is_tall = data.n_rows >= BATCH_ROWS_PER_COEF * data.n_columns
    limit = (
        ROUTING.fit_copy
        if not is_long
        else ROUTING.tall_path_copy
        if is_tall
        else ROUTING.path_copy
    )
    if problem.remainder or not request.is_free(data) or isinstance(solver, ReducedSNSPP):
        return Walk.POINTWISE
    # Along unpenalised features only the driver's probe can tell whether there is an optimum.
    if not (isinstance(data, LocalDataset) and penalty.has_dual):
        return Walk.POINTWISE
    if ROUTING.walk:
        return Walk(ROUTING.walk)
    if _can_copy(data, problem.loss.n_outputs, limit):
        return Walk.EXACT_COPY
    return Walk.WORKING_COPY


def _can_copy(data: Dataset, n_outputs: int, limit: float) -> bool:
    return isinstance(data, LocalDataset) and copy_bytes(data, n_outputs) <= min(limit, data.budget)
