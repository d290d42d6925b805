from ..._engine.kernels.pointwise import RowLoss

class HalfDeviance(RowLoss):
    def __init__(self, power: float, log_mean: float) -> None: ...
