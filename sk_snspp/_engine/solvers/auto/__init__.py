"""SNSPP that chooses its own columns, batches and step sizes."""

from .reduced import ReducedSNSPP
from .snspp import AutoSNSPP
from .swept import SweptSNSPP
from .whole import WholeSNSPP

__all__ = ["AutoSNSPP", "ReducedSNSPP", "SweptSNSPP", "WholeSNSPP"]
