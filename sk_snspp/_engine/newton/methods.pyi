from ..kernels.numbers import Array
from ..matrices.design import Design
from ..objective.certificate import Certifier
from ..objective.loss import Curvature, Loss, Nuisance
from ..objective.penalty import Penalty
from ..objective.targets import Targets
from . import Accuracy

FIELDS: tuple[str, ...]

class Metric:
    def __init__(self, diagonal: Array) -> None: ...
    def apply(self, coef: Array) -> Array: ...

class FullMetric(Metric):
    def __init__(self, stored: Array, places: Array, factor: Array) -> None: ...

class Tuning:
    largest_order: int
    room: int
    def __init__(self, budget: float) -> None: ...

class PrimalNewton:
    coefficients: Array
    current_correction: Array
    evaluation: tuple[Array, Array]
    damped_step: float
    by_row: tuple[Array, Curvature]
    mean_curvature: float
    n_iterations: int
    is_unfinished: bool
    def __init__(self, design: Design, targets: Targets, tuning: Tuning) -> None: ...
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
    def batch_hessian(self) -> Array: ...
    def solve(self, step: float, accuracy: Accuracy) -> float: ...
    def exact_step(self, steepest: Array, is_bounded: bool = True, rtol: float = ...) -> Array: ...

def goes_by_rows(
    shape: tuple[int, int], n_outputs: int, penalty: Penalty, tuning: Tuning
) -> bool: ...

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
        tuning: Tuning,
        baseline: Array | None = None,
    ) -> None: ...
    def solve(self, tolerance: float, start: Array | None = None) -> Array: ...

class Homotopy:
    parameters: tuple[float, ...]
    def __init__(
        self, newton: PrimalNewton, certifier: Certifier, has_dual: bool, nuisance: Nuisance | None
    ) -> None: ...
    def improve(self, tol: float, reduction: float, most_gain: float) -> float: ...
    def follow(
        self,
        strengths: Array,
        tol: float,
        max_iter: int,
        features: Array,
        factor: Array,
        coefs: Array,
        records: Array,
    ) -> int: ...
