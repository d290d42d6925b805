from ...penalties.base import Penalty
from ...runtime.numbers import Array

class Separable:
    def __init__(
        self, gradient: Array, curvature: Array, unit: float, net: Penalty, has_intercept: bool
    ) -> None: ...
    def cells(
        self, features: Array, scale: Array | None, origin: Array, sizes: Array, damping: float
    ) -> Array: ...
    def follow(self, features: Array, scale: Array | None, origin: Array) -> Array: ...
    def absorb(
        self,
        features: Array,
        scale: Array | None,
        coef: Array,
        expansion: Array,
        places: Array,
        model: Array,
    ) -> Array: ...

def minimize(cells: Array, coef: Array) -> tuple[Array, float]: ...
