"""The subproblem that one stochastic proximal point step solves."""

from dataclasses import dataclass

from ..common import Array
from ..data import Batch
from ..losses import Loss
from ..penalties import Penalty


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Minimise batch loss(u) + <correction, u> + penalty(u) + |u - anchor|^2 / (2 step).

    `features` numbers the batch's columns alike in all subproblems of a fit.
    """

    batch: Batch
    loss: Loss
    penalty: Penalty
    anchor: Array
    correction: Array
    step: float
    features: Array
