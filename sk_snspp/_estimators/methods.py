"""The eight plain estimators: each of four methods on each of two families."""

from .._families.student_t import DEFAULT_ALPHA
from .base import parameters
from .classifier import LogisticModel
from .docstrings import documented
from .regressor import StudentTModel
from .single import SingleFit


@documented
@parameters
class SNSPPLogisticRegression(LogisticModel, SingleFit):
    """Sparse logistic regression by semismooth Newton stochastic proximal point steps."""

    alpha: float | None = None
    C: float | None = None
    inner_iter: int | str = "auto"
    snapshot: str = "last"
    variance_reduction: bool = True
    newton_tol: float | str = "auto"

    _method = "SNSPP"


@documented
@parameters
class SAGALogisticRegression(LogisticModel, SingleFit):
    """Sparse logistic regression by proximal mini-batch SAGA."""

    alpha: float | None = None
    C: float | None = None

    _method = "SAGA"


@documented
@parameters
class SVRGLogisticRegression(LogisticModel, SingleFit):
    """Sparse logistic regression by proximal mini-batch SVRG."""

    alpha: float | None = None
    C: float | None = None
    inner_iter: int | str = "auto"
    snapshot: str = "last"

    _method = "SVRG"


@documented
@parameters
class AdaGradLogisticRegression(LogisticModel, SingleFit):
    """Sparse logistic regression by proximal mini-batch AdaGrad."""

    alpha: float | None = None
    C: float | None = None

    _method = "AdaGrad"


@documented
@parameters
class SNSPPStudentTRegressor(StudentTModel, SingleFit):
    """Sparse Student-t regression by semismooth Newton stochastic proximal point steps."""

    alpha: float | str = DEFAULT_ALPHA
    inner_iter: int | str = "auto"
    snapshot: str = "last"
    variance_reduction: bool = True
    newton_tol: float | str = "auto"

    _method = "SNSPP"


@documented
@parameters
class SAGAStudentTRegressor(StudentTModel, SingleFit):
    """Sparse Student-t regression by proximal mini-batch SAGA."""

    alpha: float | str = DEFAULT_ALPHA

    _method = "SAGA"


@documented
@parameters
class SVRGStudentTRegressor(StudentTModel, SingleFit):
    """Sparse Student-t regression by proximal mini-batch SVRG."""

    alpha: float | str = DEFAULT_ALPHA
    inner_iter: int | str = "auto"
    snapshot: str = "last"

    _method = "SVRG"


@documented
@parameters
class AdaGradStudentTRegressor(StudentTModel, SingleFit):
    """Sparse Student-t regression by proximal mini-batch AdaGrad."""

    alpha: float | str = DEFAULT_ALPHA

    _method = "AdaGrad"
