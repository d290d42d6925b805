"""Semismooth Newton methods for the implicit step and their linear algebra, all compiled."""

from ..data.partition import Batch
from ..kernels.common import Watch
from ..matrices.base import Matrix
from ..matrices.dense import DenseMatrix
from ..runtime.clock import Clock
from ..runtime.numbers import Array
from .designs.base import Design
from .designs.by_rows import RowDesign
from .designs.dense import DenseDesign
from .designs.in_place import InPlaceDesign
from .designs.sparse import SparseDesign
from .directions import goes_by_rows
from .dual import DualNewton
from .linear.metric import FullMetric, Metric
from .linear.solver import Experience
from .primal.accuracy import Accuracy
from .primal.method import PrimalNewton

__all__ = [
    "Accuracy",
    "DualNewton",
    "Experience",
    "FullMetric",
    "Metric",
    "PrimalNewton",
    "design_of",
    "goes_by_rows",
    "primal_newton",
    "row_design",
]


def design_of(X: Matrix, n_outputs: int, clock: Clock, intercept: bool = False) -> Design:
    """Wrap a batch's matrix."""
    return (SparseDesign if X.is_sparse else DenseDesign)(X, n_outputs, intercept, Watch(clock))


def row_design(
    X: Matrix, rows: Array, factor: Array | None, clock: Clock, intercept: bool
) -> Design:
    """Wrap some rows of a dense matrix that is stored by rows, for a batch that `goes_by_rows`."""
    return RowDesign(X, rows, factor, intercept, Watch(clock))


def primal_newton(
    batch: Batch, n_outputs: int, experience: Experience, clock: Clock
) -> PrimalNewton:
    """Return the primal method on a batch."""
    return PrimalNewton(
        design_of(batch.X, n_outputs, clock, batch.intercept), batch.targets, experience
    )
