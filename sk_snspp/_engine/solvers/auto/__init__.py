"""SNSPP that chooses its own columns, batches and step sizes."""

from .snspp import AutoSNSPP
from .whole import WholeSNSPP
from .wide_ridge import WideRidgeSNSPP

__all__ = ["AutoSNSPP", "WholeSNSPP", "WideRidgeSNSPP"]
