"""X with its targets, weights and offsets, and their conversion to a local `Dataset`."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from .._engine.kernels.numbers import Array
from .._engine.matrices import as_matrix, view_of
from .._engine.matrices.base import Matrix
from .._engine.matrices.dataset import Dataset, LocalDataset
from .._engine.matrices.partition import Partition
from .._engine.objective.targets import Targets
from .arrays import check_features, check_offset, check_rows
from .frames import as_frame, warn_of_row_order
from .loading import is_mapped, memory_budget

# Room, in multiples of X, for all its rows and an intercept in double precision.
_RESERVE = 2.5
_ONE = np.ones(1).tobytes()


class Table(NamedTuple):
    """X, y, sample weights and offsets, either as the caller gave them or `checked`."""

    X: Any
    y: Any = None
    weights: Any = None
    offset: Any = None

    def checked(self, *, numeric: bool) -> "Table":
        """Return arrays; `numeric` says whether y holds numbers."""
        X = check_features(self.X)
        y, weights = check_rows(self.y, self.weights, X.shape[0], numeric=numeric)
        return Table(X, y, weights, check_offset(self.offset, len(y)))

    def check_labels(self) -> None:
        """Raise if X is no table, and warn if the labels of its rows contradict the others'."""
        as_frame(self.X)
        warn_of_row_order(self.X, y=self.y, sample_weight=self.weights, offset=self.offset)

    def take(self, rows: Array) -> Self:
        beside = (part if part is None else part[rows] for part in self[1:])
        return type(self)(None if self.X is None else self._rows_of_X(rows), *beside)

    def _rows_of_X(self, rows: Array) -> Any:
        return view_of(self.X).subset(rows).array

    @property
    def for_splitter(self) -> Any:
        """X, or as much of it as a splitter can be shown."""
        return np.empty((len(self.y), 0)) if isinstance(self.X, Matrix) else self.X

    def partition(self) -> Partition:
        """Wrap checked arrays; absent weights are ones that take no memory."""
        ones = np.ndarray(len(self.y), float, _ONE, strides=(0,))
        weights = ones if self.weights is None else self.weights
        return Partition(as_matrix(self.X), Targets(self.y, weights, self.offset))

    def dataset(self) -> Dataset:
        """Wrap checked arrays, with their memory budget."""
        partition = self.partition()
        # A copy may take half the size of X if X is in memory; a mapped file may exceed memory.
        size = 0 if is_mapped(self.X) else partition.X.nbytes
        # A sample of sparse rows misses the rare columns, so there it may have room for all.
        share = 1 if partition.X.is_sparse else 0.5
        return LocalDataset(partition, max(memory_budget(), share * size), _RESERVE * size)

    def total(self, function: Callable[["Table"], Array]) -> Array:
        """Return the sum of a function over parts of the rows, wherever they are."""
        return function(self)
