from .certificate import Certifier
from .common import Array
from .newton import PrimalNewton
from .scale_steps import ScaleSteps

FIELDS: tuple[str, ...]
BOUND_SLACK: float

class Homotopy:
    df: float
    scale: float
    def __init__(
        self,
        newton: PrimalNewton,
        certifier: Certifier,
        has_dual: bool,
        df: float,
        scale: float,
        base_df: float,
        steps: ScaleSteps | None,
    ) -> None: ...
    def improve(self, tol: float, reduction: float, most_gain: float) -> float: ...
    def follow(
        self, strengths: Array, tol: float, max_iter: int, coefs: Array, records: Array
    ) -> int: ...
