"""Methods, a file each. A method advances a point by one iteration."""

from ..problem import Problem
from ..runtime.clock import Clock
from .adagrad import AdaGrad
from .auto import AutoSNSPP, WholeSNSPP
from .base import Goal, Seed, Settings, Solver
from .saga import SAGA
from .snspp import SNSPP
from .svrg import SVRG

__all__ = ["SAGA", "Goal", "Seed", "Settings", "Solver", "make_solver"]

_SOLVERS: dict[str, type[Solver]] = {"SNSPP": SNSPP, "SAGA": SAGA, "SVRG": SVRG, "AdaGrad": AdaGrad}


def make_solver(
    method: str, settings: Settings, problem: Problem, seed: Seed, clock: Clock
) -> Solver:
    """Return the solver of a method; SNSPP's depends on its mode and on the size of the data."""
    kind = _SOLVERS[method]
    if kind is SNSPP and settings.step_size is None:
        is_small = WholeSNSPP.suits(settings, problem.data, problem.loss.n_outputs)
        kind = WholeSNSPP if is_small else AutoSNSPP
    return kind(settings, seed, clock)
