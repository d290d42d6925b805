"""Methods, a file each. A method advances a point by one iteration."""

from ..problem import Problem
from ..runtime.clock import Clock
from ..whole import row_space
from ..whole.all_rows import FIT_COPY, fits_in
from .adagrad import AdaGrad
from .auto import AutoSNSPP, WholeSNSPP, WideRidgeSNSPP
from .base import Goal, Seed, Settings, Solver
from .saga import SAGA
from .snspp import SNSPP
from .svrg import SVRG

__all__ = ["METHODS", "SAGA", "Goal", "Seed", "Settings", "Solver", "make_solver"]

METHODS: dict[str, type[Solver]] = {"SNSPP": SNSPP, "SAGA": SAGA, "SVRG": SVRG, "AdaGrad": AdaGrad}


def make_solver(
    method: str, settings: Settings, problem: Problem, seed: Seed, clock: Clock
) -> Solver:
    """Return the solver of a method; SNSPP's depends on its mode and on the size of the data."""
    kind = METHODS[method]
    if kind is SNSPP and settings.step_size is None:
        kind = AutoSNSPP
        if settings.leaves_all_open(problem.data.n_rows):
            if row_space.suits(problem):
                kind = WideRidgeSNSPP
            elif fits_in(problem.data, problem.loss.n_outputs, FIT_COPY):
                kind = WholeSNSPP
    return kind(settings, seed, clock)
