from ..kernels.common import Watch
from ..kernels.numbers import Array
from .base import Matrix
from .design import Design

class DenseDesign(Design): ...

class RowDesign(Design):
    def __init__(
        self, matrix: Matrix, rows: Array, factor: Array | None, has_intercept: bool, watch: Watch
    ) -> None: ...
