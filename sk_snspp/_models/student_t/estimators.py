"""The estimators at one strength, one per method."""

from ..._estimators.base import parameters
from ..._estimators.docstrings import documented
from ..._estimators.methods import SAGA, SNSPP, SVRG, AdaGrad
from ..._estimators.single import SingleFit
from ..._estimators.streams.estimator import Streaming
from .model import StudentTModel
from .stream import StudentTStream


@documented
@parameters
class SNSPPStudentTRegressor(StudentTModel, Streaming, SNSPP):
    """Sparse Student-t regression by semismooth Newton stochastic proximal point steps."""

    _stream_family = StudentTStream


@documented
@parameters
class SAGAStudentTRegressor(StudentTModel, SingleFit, SAGA):
    """Sparse Student-t regression by proximal mini-batch SAGA."""


@documented
@parameters
class SVRGStudentTRegressor(StudentTModel, SingleFit, SVRG):
    """Sparse Student-t regression by proximal mini-batch SVRG."""


@documented
@parameters
class AdaGradStudentTRegressor(StudentTModel, SingleFit, AdaGrad):
    """Sparse Student-t regression by proximal mini-batch AdaGrad."""
