"""SNSPP that chooses its own columns, batches and step sizes."""

from .snspp import AutoSNSPP
from .whole import WholeSNSPP

__all__ = ["AutoSNSPP", "WholeSNSPP"]
