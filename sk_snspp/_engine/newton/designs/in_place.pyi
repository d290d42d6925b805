from ...kernels.common import Watch
from ...matrices.base import Matrix, Selection
from .base import Design

class InPlaceDesign(Design):
    def __init__(self, matrix: Matrix, selection: Selection, watch: Watch) -> None: ...
