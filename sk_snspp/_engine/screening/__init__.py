"""The features that an iteration need look at."""

from .ranking import Ranking
from .working_set import ROWS_PER_COEF, AllFeatures, WorkingSet

__all__ = ["ROWS_PER_COEF", "AllFeatures", "Ranking", "WorkingSet"]
