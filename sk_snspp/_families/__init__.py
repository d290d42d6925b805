"""The two model families, which translate between scikit-learn's terms and the engine's."""

from .base import Family, fit_scope
from .logistic import LogisticFamily
from .student_t import StudentTFamily

__all__ = ["Family", "LogisticFamily", "StudentTFamily", "fit_scope"]
