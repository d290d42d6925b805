from typing import Any

from ..runtime.numbers import Array

class Curvature:
    @property
    def diagonal(self) -> Array: ...
    def apply(self, V: Array) -> Array: ...

class RowLoss:
    unit: float
    size: float
    resolution: float
    constant: float
    linear_factor: float
    quadratic_factor: float
    has_dual: bool
    is_quadratic: bool
    parameters: tuple[float, ...]
    def lacks_optimum(self, sums: Any) -> bool: ...
    def evaluate(
        self, predictions: Array, targets: Any, caution: float = 0
    ) -> tuple[Array, Array, Curvature]: ...

class Slopes:
    def __init__(self, loss: RowLoss, targets: Any, base: Array) -> None: ...
