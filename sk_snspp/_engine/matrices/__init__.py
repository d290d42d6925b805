"""One interface to X in memory, dense or sparse. Nothing here knows of a loss."""

from typing import Any

from scipy.sparse import issparse

from .base import Matrix, Selection, support
from .columns import Columns, Moments
from .dense import DenseMatrix
from .sparse import SparseMatrix

__all__ = [
    "Columns",
    "DenseMatrix",
    "Matrix",
    "Moments",
    "Selection",
    "SparseMatrix",
    "as_matrix",
    "support",
    "view_of",
]


def view_of(X: Any) -> Matrix:
    """Wrap a float array, or a CSR or CSC matrix without duplicate entries, without a copy."""
    if isinstance(X, Matrix):
        return X
    return SparseMatrix(X) if issparse(X) else DenseMatrix(X)


def as_matrix(X: Any) -> Matrix:
    """Wrap it for the solvers."""
    return view_of(X).contiguous()
