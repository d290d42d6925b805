"""Displays in the style of scikit-learn's. Drawing them needs matplotlib, the ``plot`` extra."""

from ._convergence import ConvergenceDisplay
from ._effects import EffectDisplay
from ._path import PathDisplay
from ._stability import StabilityDisplay

__all__ = ["ConvergenceDisplay", "EffectDisplay", "PathDisplay", "StabilityDisplay"]
