from ..kernels.numbers import Array
from .loss import Loss, Nuisance
from .penalty import Penalty
from .targets import ConstantModel, Sums

BOUND_SLACK: float

class Certifier:
    def __init__(
        self, mean: Array, scale: Array, intercept: bool, constant: ConstantModel, null_slope: float
    ) -> None: ...
    def certify(
        self,
        coef: Array,
        gradient: Array,
        sums: Sums,
        loss: Loss,
        penalty: Penalty,
        noise: float,
        nuisance: Nuisance | None,
        has_gap: bool,
    ) -> tuple[float, float]: ...
    def first_order_residual(
        self, coef: Array, gradient: Array, sums: Sums, loss: Loss, penalty: Penalty
    ) -> float: ...
