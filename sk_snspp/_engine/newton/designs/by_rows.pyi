from ...kernels.common import Watch
from ...matrices.base import Matrix
from ...runtime.numbers import Array
from .base import Design

class RowDesign(Design):
    def __init__(
        self, matrix: Matrix, rows: Array, factor: Array | None, has_intercept: bool, watch: Watch
    ) -> None: ...
