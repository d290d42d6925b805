from ..kernels.common import Watch
from .base import Matrix, Selection
from .design import Design

class InPlaceDesign(Design):
    def __init__(self, matrix: Matrix, selection: Selection, watch: Watch) -> None: ...
