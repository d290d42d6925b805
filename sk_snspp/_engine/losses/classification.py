"""What the logistic losses share: class frequencies and a bound on the dual objective."""

import math
from abc import abstractmethod
from dataclasses import dataclass

from scipy.special import entr

from ..common import Array
from .base import Loss, Sums


@dataclass(frozen=True, eq=False)
class ClassificationLoss(Loss):
    """The negative log-probability of a row's class, y being the class's index.

    Its statistics are the mean odds against the true class, and the weight of the rows whose true
    class does not lead. A dual point is a row of class probabilities per row of X, and the loss's
    part of the dual objective is their mean entropy.
    """

    frequencies: Array

    @abstractmethod
    def per_class(self, slope: Array) -> Array:
        """Spell out a slope, which is probabilities less labels, for every class."""

    def separates(self, sums: Sums) -> bool:
        _, misclassified = sums.statistics
        return misclassified == 0 and len(self.frequencies) > 1

    def balance(self, mean_slope: Array) -> tuple[float, Array, float]:
        """Find constant probabilities whose admixture brings the mean slope to zero.

        Returns their share, their mean slope and their entropy. The share is twice the least
        that keeps them non-negative.
        """
        surplus = self.per_class(mean_slope)
        odds = 2 * float((surplus / self.frequencies).max())
        if not odds > 0:
            return 0.0, 0 * mean_slope, 0.0
        entropy = float(entr(self.frequencies - surplus / odds).sum())
        return odds / (1 + odds), -mean_slope / odds, entropy

    def entropy_bound(self, sums: Sums, alignment: float, shrink: float) -> float:
        """Bound from below the mean entropy of `labels + shrink * (probabilities - labels)`.

        `alignment` is the mean of slope times prediction. The entropy equals the loss, less
        `shrink * alignment`, less the Kullback-Leibler divergence from the model's probabilities.
        That is at most a fraction of the loss by convexity, and at most log(1 + chi^2).
        """
        odds, _ = sums.statistics
        rest = 1 - shrink
        divergence = min(rest * sums.value, math.log1p(rest * rest * odds))
        return sums.value - shrink * alignment - divergence
