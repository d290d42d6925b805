"""The methods, as the parameters that each adds to an estimator."""

from .base import LinearModel, parameters


class SAGA(LinearModel):
    """Proximal mini-batch SAGA."""

    _method = "SAGA"


class AdaGrad(LinearModel):
    """Proximal mini-batch AdaGrad."""

    _method = "AdaGrad"


@parameters
class SVRG(LinearModel):
    """Proximal mini-batch SVRG."""

    inner_iter: int | str = "auto"
    snapshot: str = "last"

    _method = "SVRG"


@parameters
class SNSPP(SVRG):
    """SVRG's snapshots, with implicit steps between them."""

    variance_reduction: bool = True
    newton_tol: float | str = "auto"

    _method = "SNSPP"
