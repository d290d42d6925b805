from typing import Self

from ..kernels.numbers import Array
from .penalty import ElasticNet

class GroupLasso(ElasticNet):
    @classmethod
    def of_groups(
        cls,
        alpha: float,
        l1_ratio: float,
        weights: Array | None,
        positive: Array | bool,
        labels: Array,
        group_ratio: float,
    ) -> Self: ...
