"""The eight estimators: each of four methods on each of two problems."""

from .._engine import solvers
from .._engine.solvers import Settings, Solver
from .base import LinearModel, parameters
from .docstrings import documented
from .logistic import LogisticFit
from .single import SingleFit
from .student_t import StudentTFit


@parameters
class SnapshotParameters(LinearModel):
    """The parameters of a method with an inner loop between snapshots."""

    inner_iter: int | str = "auto"
    snapshot: str = "last"


@parameters
class SNSPPParameters(SnapshotParameters):
    """The parameters of SNSPP."""

    variance_reduction: bool = True
    newton_tol: float | str = "auto"


@parameters
class _SNSPP(SNSPPParameters, SingleFit):
    _takes_dask = True

    def _solver_class(self, settings: Settings) -> type[Solver]:
        return solvers.AutoSNSPP if settings.step_size is None else solvers.SNSPP


class _SAGA(SingleFit):
    def _solver_class(self, settings: Settings) -> type[Solver]:
        return solvers.SAGA


@parameters
class _SVRG(SnapshotParameters, SingleFit):
    def _solver_class(self, settings: Settings) -> type[Solver]:
        return solvers.SVRG


class _AdaGrad(SingleFit):
    def _solver_class(self, settings: Settings) -> type[Solver]:
        return solvers.AdaGrad


@documented
@parameters
class SNSPPLogisticRegression(LogisticFit, _SNSPP):
    """Sparse logistic regression by semismooth Newton stochastic proximal point steps."""


@documented
@parameters
class SAGALogisticRegression(LogisticFit, _SAGA):
    """Sparse logistic regression by proximal mini-batch SAGA."""


@documented
@parameters
class SVRGLogisticRegression(LogisticFit, _SVRG):
    """Sparse logistic regression by proximal mini-batch SVRG."""


@documented
@parameters
class AdaGradLogisticRegression(LogisticFit, _AdaGrad):
    """Sparse logistic regression by proximal mini-batch AdaGrad."""


@documented
@parameters
class SNSPPStudentTRegressor(StudentTFit, _SNSPP):
    """Sparse Student-t regression by semismooth Newton stochastic proximal point steps."""


@documented
@parameters
class SAGAStudentTRegressor(StudentTFit, _SAGA):
    """Sparse Student-t regression by proximal mini-batch SAGA."""


@documented
@parameters
class SVRGStudentTRegressor(StudentTFit, _SVRG):
    """Sparse Student-t regression by proximal mini-batch SVRG."""


@documented
@parameters
class AdaGradStudentTRegressor(StudentTFit, _AdaGrad):
    """Sparse Student-t regression by proximal mini-batch AdaGrad."""
