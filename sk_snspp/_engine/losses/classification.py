"""What the logistic losses share: class frequencies and the test for separation."""

from dataclasses import dataclass, field

from ..runtime.numbers import Array
from .base import Loss, Sums


@dataclass(frozen=True, eq=False)
class ClassificationLoss(Loss):
    """The negative log-probability of a row's class, y being the class's index.

    Its statistics are the mean odds against the true class, and the weight of the rows whose true
    class does not lead.
    """

    frequencies: Array = field()

    def separates(self, sums: Sums) -> bool:
        _, misclassified = sums.statistics
        return misclassified == 0 and len(self.frequencies) > 1
