"""Losses: pointwise in the predictions, and unaware of X."""

from .base import Loss, Response, Sums
from .classification import ClassificationLoss
from .logistic import Logistic
from .multinomial import Multinomial
from .student_t import StudentT

__all__ = [
    "ClassificationLoss",
    "Logistic",
    "Loss",
    "Multinomial",
    "Response",
    "StudentT",
    "Sums",
]
