"""SNSPP that chooses its own columns, batches and step sizes."""

from .reduced import ReducedSNSPP
from .snspp import AutoSNSPP
from .whole import WholeSNSPP

__all__ = ["AutoSNSPP", "ReducedSNSPP", "WholeSNSPP"]
