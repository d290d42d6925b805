"""SNSPP that chooses its own columns, batches and step sizes."""

from .snspp import AutoSNSPP

__all__ = ["AutoSNSPP"]
