"""What the compiled stochastic gradient loop works on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..kernels.numbers import Array, indices
from ..kernels.sets import Lottery
from ..matrices.partition import Batch, Partition
from ..objective.loss import Loss
from ..objective.penalty import Penalty
from ..objective.targets import Targets
from ..problem import Point
from ..working_set import AllFeatures, WorkingSet


@dataclass(eq=False)
class LoopState:
    """The arguments of the compiled loop, which updates `coef` and the arrays after it in place.

    Attributes
    ----------
    batch_weights
        A row's weight over its chance of being drawn.
    refresh
        Whether a step writes its slopes to the table and updates the drift to match.
    table
        The unweighted slope that each row is compared with.
    drift
        The gradient that belongs to the table.
    squares, total
        The sums of the squared gradients and of the iterates, where they are wanted.
    center, factor
        A stored entry x is read as (x - center) * factor, unless `factor` is None.
    mean
        If given, the steps are those on the columns less this; see `Solver._implicit_mean`.
    floor
        What is added to the roots of `squares` before they divide the step.
    """

    loss: Loss
    targets: Targets
    batch_weights: Array
    penalty: Penalty
    intercept: bool
    refresh: bool
    coef: Array
    table: Array
    drift: Array
    squares: Array | None = None
    total: Array | None = None
    floor: float = 0.0
    center: Array | None = None
    factor: Array | None = None
    mean: Array | None = None


@dataclass(frozen=True, eq=False)
class View:
    """Rows and columns for the loop, with each row's chance of being drawn.

    `flat` is `rows.X` by rows, and the working set's intercept has no column in it.
    """

    working_set: WorkingSet
    rows: Batch
    flat: tuple[Array, Array, Array]
    squared_norms: Array | None = None
    center: Array | None = None
    factor: Array | None = None
    mean: Array | None = None

    @classmethod
    def in_place(cls, point: Point, partition: Partition, mean: Array | None) -> Self:
        """Use X itself, and draw uniformly."""
        rows, columns = Batch(partition.X, partition.targets), point.problem.data.columns
        center = columns.center_or_zero
        reading = center, columns.factor_or_blank, mean
        return cls(AllFeatures.of(point.problem), rows, rows.X.flat_rows(), None, *reading)

    @classmethod
    def standardized(cls, point: Point, partition: Partition, features: Array) -> Self:
        """Use a standardised copy of some features, and draw by weight times squared norm."""
        features = features if len(features) else point.problem.penalty.whole_groups(indices(1))
        # A gradient step must be safe for a column's whole size, offset included.
        scale = point.problem.data.columns.scale[features]
        working_set = WorkingSet.scaled(point.problem, features, scale, np.float32)
        rows = partition.take_all(working_set.selection._replace(intercept=False))
        squared_norms = rows.X.moments(np.ones(rows.X.shape[1]), 1)[:, 1] + 1
        return cls(working_set, rows, rows.X.flat_rows(), squared_norms)

    @property
    def n_rows(self) -> int:
        return self.rows.X.shape[0]

    @cached_property
    def chance(self) -> Array:
        if self.squared_norms is None:
            return np.full(self.n_rows, 1 / self.n_rows)
        shares = self.rows.targets.weights * self.squared_norms
        # The uniform half keeps light rows from going stale in the table.
        return (shares / shares.sum() + 1 / self.n_rows) / 2

    @cached_property
    def _lottery(self) -> Lottery:
        return Lottery(self.chance)

    def draw(self, count: int, size: int, rng: np.random.Generator) -> Array:
        """Draw batches by the rows' chances; a batch of the full size is all rows."""
        if size >= self.n_rows:
            return np.tile(indices(self.n_rows), (count, 1))
        return self._lottery.rows(rng.random(count * size)).reshape(count, size)

    def effective_squared_norm(self, batch_size: int) -> float:
        """Interpolate from the worst row's, once reweighted, to the mean, which bounds all's."""
        shares = self.rows.targets.weights * self.squared_norms
        mean = float(shares.sum())
        return mean + (float((shares / self.chance).max()) - mean) / batch_size

    def working_set_at(self, point: Point) -> WorkingSet:
        """Return the working set under the point's loss, whose parameters may have moved."""
        return replace(self.working_set, problem=point.problem)

    def state(self, point: Point, batch_size: int) -> LoopState:
        """Return a state at the point, with an empty table."""
        working_set, (y, weights, _) = self.working_set_at(point), self.rows.targets
        penalty, coef = working_set.penalty, working_set.coef(point).T.copy()
        return LoopState(
            loss=point.problem.loss,
            targets=self.rows.targets,
            batch_weights=weights / (self.chance if batch_size < len(y) else 1 / len(y)),
            penalty=penalty,
            intercept=point.problem.intercept,
            refresh=False,
            coef=coef,
            table=np.zeros((len(y), len(coef))),
            drift=np.zeros(coef.shape),
            center=self.center,
            factor=self.factor,
            mean=self.mean,
        )
