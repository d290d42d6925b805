from ..losses.nuisance import Nuisance
from ..newton.primal.method import PrimalNewton
from ..optimality.certificate import Certifier
from ..runtime.numbers import Array

FIELDS: tuple[str, ...]

class Homotopy:
    parameters: tuple[float, ...]
    def __init__(
        self, newton: PrimalNewton, certifier: Certifier, has_dual: bool, nuisance: Nuisance | None
    ) -> None: ...
    def improve(self, tol: float, reduction: float, most_gain: float) -> float: ...
    def follow(
        self,
        strengths: Array,
        tol: float,
        max_iter: int,
        features: Array,
        factor: Array,
        coefs: Array,
        records: Array,
    ) -> int: ...
