from ..._engine.kernels.pointwise import RowLoss

BASE_DF: float

class HeavyTails(RowLoss):
    def __init__(self, scale: float, df: float, free_df: bool, floor: float) -> None: ...
