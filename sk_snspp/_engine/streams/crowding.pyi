from ..matrices.base import Matrix
from ..runtime.numbers import Array

def crowding(X: Matrix, curvature: Array, inverse: Array) -> Array | None: ...
