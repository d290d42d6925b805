"""The features that an iteration need look at."""

from .ranking import NEAR_THRESHOLD, Ranking
from .working_set import ROWS_PER_COEF, AllFeatures, WorkingSet

__all__ = ["NEAR_THRESHOLD", "ROWS_PER_COEF", "AllFeatures", "Ranking", "WorkingSet"]
