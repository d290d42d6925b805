from ..common import Array
from ..solvers.loop import LoopState

class Loop:
    def __init__(self, state: LoopState) -> None: ...
    def run(
        self, data: Array, indices: Array, indptr: Array, batches: Array, steps: Array
    ) -> None: ...
