from typing import Self

from ..runtime.numbers import Array
from .base import Penalty

class ElasticNet(Penalty):
    @property
    def table(self) -> Array: ...
    @classmethod
    def of(
        cls, alpha: float, l1_ratio: float, weights: Array | None, positive: Array | bool
    ) -> Self: ...
