"""The choice of a `Matrix` for an array."""

from typing import Any

from scipy import sparse

from .dense import DenseMatrix
from .matrix import Matrix
from .sparse import SparseMatrix


def as_matrix(X: Any) -> Matrix:
    """Wrap a float array, or a CSR or CSC matrix without duplicate entries."""
    return SparseMatrix(X) if sparse.issparse(X) else DenseMatrix(X)
