"""The implicit step on a batch: how to set up its compiled methods, and when they may stop."""

import math
from typing import NamedTuple

from ..kernels.clock import Clock
from ..kernels.common import Watch
from ..kernels.numbers import Array
from ..matrices.base import Matrix
from ..matrices.dense_design import DenseDesign, RowDesign
from ..matrices.design import Design
from ..matrices.partition import Batch
from ..matrices.sparse_design import SparseDesign
from .methods import PrimalNewton, Tuning


def design_of(X: Matrix, n_outputs: int, clock: Clock, intercept: bool = False) -> Design:
    """Wrap a batch's matrix."""
    return (SparseDesign if X.is_sparse else DenseDesign)(X, n_outputs, intercept, Watch(clock))


def row_design(
    X: Matrix, rows: Array, factor: Array | None, clock: Clock, intercept: bool
) -> Design:
    """Wrap some rows of a dense matrix that is stored by rows, for a batch that `goes_by_rows`."""
    return RowDesign(X, rows, factor, intercept, Watch(clock))


def primal_newton(batch: Batch, n_outputs: int, tuning: Tuning, clock: Clock) -> PrimalNewton:
    """Return the primal method on a batch."""
    return PrimalNewton(
        design_of(batch.X, n_outputs, clock, batch.intercept), batch.targets, tuning
    )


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
    """

    goal: float
    least_gain: float = 0.0
    capacity: float = math.inf
    gap: float = 0.0
