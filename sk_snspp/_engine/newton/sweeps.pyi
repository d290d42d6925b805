from ..kernels.numbers import Array
from ..objective.loss import Curvature
from ..objective.penalty import Penalty

def sweep(
    data: Array,
    indices: Array,
    indptr: Array,
    order: Array,
    cells: Array,
    z: Array,
    slope: Array,
    curvature: Curvature,
    dual: Array,
    aims: Array,
) -> None: ...
def expansion(
    data: Array, indices: Array, indptr: Array, slope: Array, curvature: Array, n_columns: int
) -> Array: ...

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
