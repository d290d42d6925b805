"""A tall table, as a short one with the same means and covariances.

With Z = [X, y], its weighted mean m and covariance S, and v = (w, -1),

    mean((Xw + b - y)^2) = v' S v + (m' v + b)^2.

So any rows with that m and S pose the same problem at every strength. A pivoted Cholesky factor of
S gives such rows. It does for any solver what glmnet's covariance updates do for coordinate descent
(Friedman, Hastie and Tibshirani, 2010).
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg

from ..._engine.kernels import costs
from ..._engine.kernels.clock import Clock
from ..._engine.kernels.numbers import Array, indices
from ..._engine.kernels.threads import chunks, parallel_sum
from ..._engine.matrices import as_matrix
from ..._engine.matrices.base import COPY_BLOCK, Selection
from ..._engine.matrices.dataset import Dataset, LocalDataset
from ..._engine.matrices.partition import Batch, Partition
from ..._engine.newton import design_of
from ..._engine.objective.loss import Loss
from ..._engine.objective.targets import Targets
from ..._engine.problem import Statement
from ..._engine.solvers.reduced import (
    BYTES_PER_ELEMENT,
    LEAST_SAVING,
    Inexact,
    Reduction,
    spread_out,
)

# Beyond this many columns, a Gram matrix costs more than the passes of a path.
_MOST_COLUMNS = 2000
# A table with fewer entries is read in no time worth saving.
_LEAST_ENTRIES = 3e4
# The products of a block's Gram matrix: a tenth of a second or so, between looks at the clock.
_BLOCK_PRODUCTS = 5e9
# A Gram matrix keeps too few digits of a direction with less than this share of a column's square.
_LEAST_VARIANCE = 1e-7
# Such a direction may be dropped if the rows show that it is this small, which is rounding.
_EXACT = 1e-20


class Condensed(Reduction):
    """At most p + 2 rows of equal weight and no offsets, in place of all rows."""

    description = "a condensed table"

    @staticmethod
    def pays(statement: Statement, is_path: bool) -> bool:
        """Only a path takes enough passes over X to repay a Gram matrix."""
        data, p = statement.data, statement.data.n_columns
        entries = max(LEAST_SAVING * p * (p + 2), _LEAST_ENTRIES)
        fits = p <= _MOST_COLUMNS and BYTES_PER_ELEMENT * p * p <= data.budget
        return is_path and fits and data.read_cost >= costs.DENSE_ENTRY * entries

    def __init__(self, statement: Statement, clock: Clock) -> None:
        data, loss = _condense(statement.data, statement.loss, clock)
        self.statement = statement._replace(data=data, loss=loss, level=0.0)


def _condense(data: Dataset, loss: Loss, clock: Clock) -> tuple[Dataset, Loss]:
    p, columns = data.n_columns, data.columns
    mean, spread = loss.fields["mean"], loss.fields["spread"]
    mean -= 0.0 if data.offset_mean is None else float(data.offset_mean[0])
    center = columns.center_or_zero
    sizes = np.hypot(columns.scale, columns.mean)
    selection = Selection(indices(p), center, 1 / sizes, True, float)
    sum_over = partial(_sum_over_rows, clock, selection, mean, spread)
    gram = np.triu(np.sum(data.map(partial(sum_over, _gram)), axis=0))
    gram += np.triu(gram, 1).T
    # Of the columns and y, in units of their sizes.
    means, gram = np.delete(gram[p], p), np.delete(np.delete(gram, p, 0), p, 1)
    factor, order, rank, _ = linalg.lapack.dpstrf(gram - np.outer(means, means), _LEAST_VARIANCE)
    if rank == 0:
        raise Inexact
    factor, places = np.triu(factor[:rank]), np.argsort(order)

    dependent = linalg.solve_triangular(factor[:, :rank], factor[:, rank:], check_finite=False)
    nulls = np.vstack([dependent, -np.eye(p + 1 - rank)])[places]
    nulls = nulls[:, gram.diagonal() @ (nulls != 0) > 0]
    if nulls.size:
        nulls = np.insert(nulls, p, -means @ nulls, axis=0)
        if np.sum(data.map(partial(sum_over, partial(_squares, nulls)))) > _EXACT:
            raise Inexact

    unscaled = (
        columns.given_scale
        / columns.scale
        * np.sign(1 if columns.factor is None else columns.factor)
    )
    rows = means + spread_out(factor[:, places])
    X = center + rows[:, :p] * sizes * unscaled
    targets = Targets(mean + spread * rows[:, p], np.full(rank + 1, 1 / (rank + 1)))
    short = LocalDataset(Partition(as_matrix(X), targets), data.budget)
    short.measure()
    short.describe(columns)
    short.dtype, short.n_effective = data.dtype, data.n_effective
    return short, loss.replace(mean=mean)


def _sum_over_rows(
    clock: Clock,
    selection: Selection,
    mean: float,
    spread: float,
    function: Callable[[Batch, Array], Array],
    partition: Partition,
) -> Array:
    X, width = partition.X, len(selection.columns)
    per_row = max(X.n_stored / X.shape[0], 1)
    # Picking rows out of a matrix that is stored by columns reads all of a sparse one.
    size = max(COPY_BLOCK / per_row, min(4 * width, _BLOCK_PRODUCTS / per_row**2))
    size = size if X.by_rows or not X.is_sparse else X.shape[0]

    def add_up(part: slice) -> Array:
        blocks = (indices(rows.start, rows.stop) for rows in chunks(part, size))
        batches = (partition.take(rows, 1.0, selection) for rows in clock.within_limit(blocks))
        return np.asarray(sum(function(b, (b.targets.net - mean) / spread) for b in batches))

    cost = X.n_stored * (costs.COPY + costs.MULTIPLY_ADD / 2 * per_row)
    return np.asarray(parallel_sum(add_up, X.shape[0], cost, 16 * width**2))


def _gram(batch: Batch, y: Array) -> Array:
    """Return the upper triangle of the weighted Gram matrix of the columns, the ones and y."""
    weights, order = batch.targets.weights, batch.X.shape[1]
    gram = np.zeros((order + 1, order + 1))
    if len(y):
        design, lines = design_of(batch.X, 1, Clock()), indices(order)
        gram[:-1, :-1] = design.weighted_gram(lines, 0 * lines, np.sqrt(weights)[None])
        gram[:-1, -1:], gram[-1, -1] = batch.X.rmatvec((weights * y)[:, None]), weights @ y**2
    return gram


def _squares(directions: Array, batch: Batch, y: Array) -> Array:
    if not len(y):
        return np.zeros(directions.shape[1])
    values = batch.X.matvec(directions[:-1]) + y[:, None] * directions[-1]
    return np.asarray(batch.targets.weights @ values**2)
