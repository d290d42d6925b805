"""The training rows with their targets and weights, in memory or on a cluster."""

from .dataset import Dataset, LocalDataset
from .partition import Batch, Partition

__all__ = ["Batch", "Dataset", "LocalDataset", "Partition"]
