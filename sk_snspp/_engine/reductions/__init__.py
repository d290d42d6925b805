"""Smaller tables that pose the same problem."""

from .base import Reduction, Reparametrization
from .row_space import RowSpace

__all__ = ["Reduction", "Reparametrization", "RowSpace"]
