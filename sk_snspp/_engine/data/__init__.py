"""The training rows with their targets and weights, in memory or on a cluster."""

from .dataset import Dataset, LocalDataset
from .partition import Batch, Partition
from .rows import Rows

__all__ = ["Batch", "Dataset", "LocalDataset", "Partition", "Rows"]
