"""The estimators at one strength, one per method."""

from ..._estimators.base import parameters
from ..._estimators.docstrings import documented
from ..._estimators.methods import SAGA, SNSPP, SVRG, AdaGrad
from ..._estimators.single import SingleFit
from .model import LogisticModel


@parameters
class _AtOneStrength(LogisticModel, SingleFit):
    alpha: float | None = None
    C: float | None = None


@documented
@parameters
class SNSPPLogisticRegression(_AtOneStrength, SNSPP):
    """Sparse logistic regression by semismooth Newton stochastic proximal point steps."""


@documented
@parameters
class SAGALogisticRegression(_AtOneStrength, SAGA):
    """Sparse logistic regression by proximal mini-batch SAGA."""


@documented
@parameters
class SVRGLogisticRegression(_AtOneStrength, SVRG):
    """Sparse logistic regression by proximal mini-batch SVRG."""


@documented
@parameters
class AdaGradLogisticRegression(_AtOneStrength, AdaGrad):
    """Sparse logistic regression by proximal mini-batch AdaGrad."""
