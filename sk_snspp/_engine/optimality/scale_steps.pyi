from ..losses import Sums

DF_BOUNDS: tuple[float, float]

class ScaleSteps:
    fit_scale: bool
    fit_df: bool
    least_scale: float
    least_df: float
    def __init__(
        self, fit_scale: bool, fit_df: bool, least_scale: float, least_df: float
    ) -> None: ...
    def steps(
        self, df: float, scale: float, sums: Sums, penalty: tuple[float, float]
    ) -> tuple[float, float]: ...
    def forget(self) -> None: ...
    def extrapolated(self, before: float, after: float) -> float: ...
    def has_collapsed(self, scale: float) -> bool: ...
