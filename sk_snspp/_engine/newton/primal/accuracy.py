"""When the primal method may stop."""

import math
from typing import NamedTuple


class Accuracy(NamedTuple):
    """The method iterates at least once, and then until any of these holds.

    Attributes
    ----------
    goal
        No entry of the shortest subgradient exceeds this.
    least_gain
        An iteration adds less than this share to the decrease.
    capacity
        Nearly this many entries are non-zero.
    gap
        The relative duality gap, as estimated under a ridge, is below this.
    negligible
        A whole Newton step is worth less than this share of the batch's part of the objective,
        which is its loss plus its weight times the penalty.
    """

    goal: float
    least_gain: float = 0.0
    capacity: float = math.inf
    gap: float = 0.0
    negligible: float = 0.0
