from ...kernels.pointwise import Loss
from ...losses.targets import Targets
from ...penalties.base import Penalty
from ...runtime.numbers import Array
from ..designs.base import Design
from ..linear.metric import Metric
from ..linear.solver import Experience
from .accuracy import Accuracy

class PrimalNewton:
    coefficients: Array
    current_correction: Array
    current_predictions: Array
    current_pull: Array
    evaluation: tuple[Array, Array]
    damped_step: float
    row_curvature: Array
    mean_curvature: float
    n_iterations: int
    is_unfinished: bool
    def __init__(self, design: Design, targets: Targets, experience: Experience) -> None: ...
    def start(
        self,
        loss: Loss,
        penalty: Penalty,
        coef: Array,
        correction: Array | None = None,
        full_gradient: Array | None = None,
        is_exact: bool = False,
    ) -> None: ...
    def use_metric(self, metric: Metric | None) -> None: ...
    def bound_curvature(self) -> None: ...
    def batch_diagonal(self) -> Array: ...
    def batch_hessian(self) -> Array: ...
    def solve(self, step: float, accuracy: Accuracy) -> float: ...
    def exact_step(self, steepest: Array, is_bounded: bool = True) -> Array: ...
