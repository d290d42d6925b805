from collections.abc import Callable
from typing import Any, NamedTuple

from ..kernels.numbers import Array
from .targets import Sums

class Curvature:
    @property
    def diagonal(self) -> Array: ...
    def apply(self, V: Array) -> Array: ...

class Response(NamedTuple):
    totals: Array
    slope: Array
    curvature: Curvature

class Loss:
    unit: float
    size: float
    resolution: float
    constant: float
    linear_factor: float
    quadratic_factor: float
    smoothness: float
    weak_convexity: float
    typical_curvature: float
    has_dual: bool
    has_asymptote: bool
    n_outputs: int
    null_intercept: Array
    fields: dict[str, Any]
    positively_curved: Loss
    is_quadratic: bool
    parameters: tuple[float, ...]
    def replace(self, **changes: Any) -> Loss: ...
    def nuisance(self) -> Nuisance | None: ...
    def with_parameters(self, parameters: Any) -> Loss: ...
    def fixed_at(self, parameters: Any) -> Loss: ...
    def merit(self, objective: float) -> float: ...
    def lacks_optimum(self, sums: Any) -> bool: ...
    def evaluate(self, predictions: Array, targets: Any, caution: float = 0) -> Response: ...

class Slopes:
    def __init__(self, loss: Loss, targets: Any, base: Array) -> None: ...

class Nuisance:
    def is_collapsed(self, loss: Loss) -> bool: ...
    def refit(
        self,
        loss: Any,
        sums: Sums,
        sums_under: Callable[[Loss], Sums],
        unit_penalty: tuple[float, float],
        tolerance: float,
        extrapolates: bool,
    ) -> Loss: ...
