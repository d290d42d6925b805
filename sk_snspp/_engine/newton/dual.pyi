from ..kernels.pointwise import Loss
from ..losses.targets import Targets
from ..penalties.base import Penalty
from ..runtime.numbers import Array
from .designs.base import Design
from .linear.solver import Experience

class DualNewton:
    iterate: Array
    dual_variable: Array
    residuals: Array
    def __init__(
        self,
        design: Design,
        targets: Targets,
        loss: Loss,
        gamma: float,
        penalty: Penalty,
        anchor: Array,
        drift: Array,
        step: float,
        experience: Experience,
        baseline: Array | None = None,
    ) -> None: ...
    def solve(self, tolerance: float, start: Array | None = None) -> Array: ...
