from ..common import Array
from ..kernels.common import Watch
from ..matrices import Matrix
from .design import Design

class RowDesign(Design):
    def __init__(
        self, matrix: Matrix, rows: Array, factor: Array | None, has_intercept: bool, watch: Watch
    ) -> None: ...
