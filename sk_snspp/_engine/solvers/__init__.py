"""Methods, a file each. A method advances a point by one iteration."""

from .adagrad import AdaGrad
from .auto_snspp import AutoSNSPP
from .base import Settings, Solver
from .saga import SAGA
from .snspp import SNSPP
from .svrg import SVRG

__all__ = ["SAGA", "SNSPP", "SVRG", "AdaGrad", "AutoSNSPP", "Settings", "Solver"]
