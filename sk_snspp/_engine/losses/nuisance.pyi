from collections.abc import Callable
from typing import Any

from ..kernels.pointwise import RowLoss
from .base import Loss, Sums

class Nuisance:
    def is_collapsed(self, loss: RowLoss) -> bool: ...
    def refit(
        self,
        loss: Any,
        sums: Sums,
        sums_under: Callable[[Loss], Sums],
        unit_penalty: tuple[float, float],
        tolerance: float,
        extrapolates: bool,
    ) -> Loss: ...
