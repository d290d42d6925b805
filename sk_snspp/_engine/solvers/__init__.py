"""Methods, a file each. A method advances a point by one iteration."""

from .adagrad import AdaGrad
from .base import Goal, Seed, Settings, Solver
from .saga import SAGA
from .snspp import SNSPP
from .svrg import SVRG

__all__ = ["METHODS", "Goal", "Seed", "Settings", "Solver"]

METHODS: dict[str, type[Solver]] = {"SNSPP": SNSPP, "SAGA": SAGA, "SVRG": SVRG, "AdaGrad": AdaGrad}
