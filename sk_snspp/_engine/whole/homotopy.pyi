from ..newton import PrimalNewton
from ..optimality.certificate import Certifier
from ..optimality.scale_steps import ScaleSteps
from ..runtime.numbers import Array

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
