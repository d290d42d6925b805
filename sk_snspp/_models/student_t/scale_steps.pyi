from ..._engine.losses import Nuisance, Sums

DF_BOUNDS: tuple[float, float]

class ScaleSteps(Nuisance):
    fit_scale: bool
    least_scale: float
    least_df: float
    def __init__(
        self, fit_scale: bool, fit_df: bool, least_scale: float, least_df: float, exact_share: float
    ) -> None: ...
    def steps(
        self, df: float, scale: float, sums: Sums, penalty: tuple[float, float]
    ) -> tuple[float, float]: ...
    def extrapolated(self, before: float, after: float) -> float: ...
