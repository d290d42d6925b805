"""The training rows with their targets and weights, in memory or on a cluster."""

from .dataset import ConstantModel, Dataset, LocalDataset
from .partition import Batch, Partition
from .rows import Rows

__all__ = ["Batch", "ConstantModel", "Dataset", "LocalDataset", "Partition", "Rows"]
