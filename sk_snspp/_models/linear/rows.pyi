from ..._engine.kernels.pointwise import RowLoss

class Squares(RowLoss):
    def __init__(self, mean: float, spread: float) -> None: ...
