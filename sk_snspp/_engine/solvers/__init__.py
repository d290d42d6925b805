"""Methods, a file each. A method advances a point by one iteration."""

import numpy as np

from ..clock import Clock
from .adagrad import AdaGrad
from .auto import AutoSNSPP
from .base import Settings, Solver
from .saga import SAGA
from .snspp import SNSPP
from .svrg import SVRG

__all__ = ["SAGA", "Settings", "Solver", "make_solver"]

_SOLVERS: dict[str, type[Solver]] = {"SNSPP": SNSPP, "SAGA": SAGA, "SVRG": SVRG, "AdaGrad": AdaGrad}


def make_solver(method: str, settings: Settings, rng: np.random.Generator, clock: Clock) -> Solver:
    """Return the solver of a method; SNSPP has one per mode."""
    is_automatic = method == "SNSPP" and settings.step_size is None
    return (AutoSNSPP if is_automatic else _SOLVERS[method])(settings, rng, clock)
