from ..kernels.numbers import Array
from ..objective.loss import Curvature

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
def minimize(cells: Array, coef: Array) -> tuple[Array, float]: ...
