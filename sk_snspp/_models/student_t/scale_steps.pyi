from ..._engine.losses import Nuisance

DF_BOUNDS: tuple[float, float]

class ScaleSteps(Nuisance):
    def __init__(
        self, fit_scale: bool, fit_df: bool, least_scale: float, least_df: float, exact_share: float
    ) -> None: ...
