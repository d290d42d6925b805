from collections.abc import Callable
from typing import Any

from ..kernels.pointwise import Loss
from .targets import Sums

class Nuisance:
    def is_collapsed(self, loss: Loss) -> bool: ...
    def refit(
        self,
        loss: Any,
        sums: Sums,
        sums_under: Callable[[Loss], Sums],
        unit_penalty: tuple[float, float],
        tolerance: float,
        extrapolates: bool,
    ) -> Loss: ...
