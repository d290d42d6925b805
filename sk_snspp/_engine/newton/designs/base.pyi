from ...kernels.common import Watch
from ...matrices import Matrix
from ...runtime.numbers import Array

class Design:
    def __init__(
        self, matrix: Matrix, n_outputs: int, has_intercept: bool, watch: Watch
    ) -> None: ...
    def runs(self) -> Array: ...
    def weighted_gram(self, lines: Array, outputs: Array, roots: Array) -> Array: ...
