"""One interface to the data: dense or sparse, in memory or on a cluster."""

from .columns import Columns
from .dataset import Dataset, LocalDataset
from .dense import DenseMatrix
from .matrix import Matrix, Selection
from .shard import Batch, Shard
from .sparse import SparseMatrix
from .storage import as_matrix

__all__ = [
    "Batch",
    "Columns",
    "Dataset",
    "DenseMatrix",
    "LocalDataset",
    "Matrix",
    "Selection",
    "Shard",
    "SparseMatrix",
    "as_matrix",
]
