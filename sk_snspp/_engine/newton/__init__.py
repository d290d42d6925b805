"""Semismooth Newton methods for the implicit step, and their linear algebra."""

from .dual import DualNewton
from .exact import exact_step
from .linear import LinearSolver
from .primal import Accuracy, PrimalNewton
from .subproblem import Subproblem

__all__ = ["Accuracy", "DualNewton", "LinearSolver", "PrimalNewton", "Subproblem", "exact_step"]
