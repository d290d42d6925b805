from typing import Any

from ..kernels.numbers import Array

class Loop:
    lazy: bool
    def __init__(self, state: Any) -> None: ...
    def run(
        self, data: Array, indices: Array, indptr: Array, batches: Array, steps: Array
    ) -> None: ...
