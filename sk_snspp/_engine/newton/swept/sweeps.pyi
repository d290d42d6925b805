from ...kernels.pointwise import Curvature
from ...runtime.numbers import Array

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
