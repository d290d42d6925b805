"""The estimators at one strength, one per method."""

from ..._estimators.base import parameters
from ..._estimators.docstrings import documented
from ..._estimators.methods import SAGA, SNSPP, SVRG, AdaGrad
from ..._estimators.single import SingleFit
from ..._estimators.streams.estimator import Streaming
from .family import DEFAULT_ALPHA
from .model import StudentTModel
from .stream import StudentTStream


@parameters
class _AtOneStrength(StudentTModel, SingleFit):
    alpha: float | str = DEFAULT_ALPHA


@documented
@parameters
class SNSPPStudentTRegressor(_AtOneStrength, Streaming, SNSPP):
    """Sparse Student-t regression by semismooth Newton stochastic proximal point steps."""

    _stream_family = StudentTStream


@documented
@parameters
class SAGAStudentTRegressor(_AtOneStrength, SAGA):
    """Sparse Student-t regression by proximal mini-batch SAGA."""


@documented
@parameters
class SVRGStudentTRegressor(_AtOneStrength, SVRG):
    """Sparse Student-t regression by proximal mini-batch SVRG."""


@documented
@parameters
class AdaGradStudentTRegressor(_AtOneStrength, AdaGrad):
    """Sparse Student-t regression by proximal mini-batch AdaGrad."""
