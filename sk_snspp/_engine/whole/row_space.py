"""A wide ridge problem, as one with a column per row.

At a ridge's optimum the coefficients are a combination of the rows. With Z the columns over the
roots of their strengths, a triangular factor F of Z Z' therefore poses the same problem.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from ..data import LocalDataset, Partition
from ..matrices import Columns, DenseMatrix, Selection
from ..matrices.base import COPY_BLOCK
from ..penalties import ElasticNet
from ..problem import Point, Problem
from ..runtime import costs
from ..runtime.clock import Clock
from ..runtime.numbers import Array, indices
from ..runtime.threads import chunks, parallel_sum

# Beyond this many rows, the factor costs more than the products of conjugate gradients would.
_MOST_ROWS = 1500
# A product with the factor must be this many times cheaper than one with X.
_LEAST_SAVING = 2
# Gram matrices of a few threads, the factor, its copy and Newton's own, in bytes per element.
_BYTES_PER_ELEMENT = 48


def suits(problem: Problem) -> bool:
    """Whether the penalty is a ridge alone, and X far wider than tall."""
    data, penalty, n_rows = problem.data, problem.unit_penalty, problem.data.n_rows
    fits = n_rows <= _MOST_ROWS and _BYTES_PER_ELEMENT * n_rows**2 <= data.budget
    if not (fits and _LEAST_SAVING * n_rows <= data.n_columns and isinstance(data, LocalDataset)):
        return False
    n_loose = np.broadcast_to(penalty.unpenalized, data.n_columns).sum()
    n_void = n_loose + len(data.columns.blank)
    if n_void + _LEAST_SAVING * n_rows > data.n_columns:
        return False
    before = data.read_cost + costs.COEFFICIENT * data.n_columns
    after = costs.DENSE_ENTRY * n_rows * (n_rows + n_loose)
    return not penalty.has_kinks and _LEAST_SAVING * after <= before


class RowSpace:
    """The columns F and any unpenalised ones, for all multiples of a problem's penalty."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        data, ridge, self._clock = problem.data, _ridge(problem), clock
        assert isinstance(data, LocalDataset)
        self._partition, self._rows = data.partition, np.flatnonzero(data.partition.targets.weights)
        self._loose, self._strongest = np.flatnonzero(ridge == 0), ridge.argmax()
        self._precision = np.divide(ridge.max(), ridge, np.zeros(len(ridge)), where=ridge > 0)
        self._precision[data.columns.blank] = 0
        columns = data.columns
        self._center = np.zeros(len(ridge)) if columns.center is None else columns.center
        self._factor = np.ones(len(ridge)) if columns.factor is None else columns.factor
        self._loose_columns = self._copy_loose()
        X = np.vstack([self._factorize(data).T, self._loose_columns]).T

        targets = self._partition.targets.take(self._rows)
        small = LocalDataset(Partition(DenseMatrix(X, by_rows=False), targets), data.budget)
        small.measure()
        small.describe(Columns.of(small.moments(), intercept=problem.intercept, centered=False))
        loss, penalty = problem.loss, self._penalty(problem)
        level = loss.null_intercept - problem.null.coef[-1]
        self._problem = Problem.of(small, loss, penalty, problem.intercept, level)

    def _copy_loose(self) -> Array:
        n_rows, n_loose = len(self._rows), len(self._loose)
        if not n_loose:
            return np.zeros((0, n_rows))
        loose = Selection(self._loose, self._center[self._loose], np.ones(n_loose), False, float)
        return self._partition.take_all(loose).X.block(slice(0, n_rows), indices(n_loose))

    def _factorize(self, data: LocalDataset) -> Array:
        """Return F, and keep the rows that span the others, whose part of it is a triangle."""
        cost, scratch = costs.MULTIPLY_ADD / 2 * data.n_rows * data.n_stored, 8 * data.n_rows**2
        gram = parallel_sum(partial(self._gram, data.density), data.n_columns, cost, scratch)
        factor, order, rank, _ = linalg.lapack.dpstrf(
            gram[np.ix_(self._rows, self._rows)], lower=True
        )
        factor, self._pivots = np.tril(factor[:, :rank]), order[:rank] - 1
        self._triangle = factor[:rank]
        return np.asarray(factor[np.argsort(order)])

    def _gram(self, density: float, part: slice) -> Array:
        X, factor = self._partition.X, self._factor * np.sqrt(self._precision)
        blocks = chunks(part, max(COPY_BLOCK / max(density * X.shape[0], 1), X.shape[0]))
        blocks = self._clock.within_limit(blocks)
        return np.asarray(sum(X.row_gram(at, self._center[at], factor[at]) for at in blocks))

    def _penalty(self, problem: Problem) -> ElasticNet:
        weights = np.repeat([1.0, 0.0], [len(self._pivots), len(self._loose)])
        return ElasticNet.of(_ridge(problem)[self._strongest], 0, weights, False)

    def reduce(self, point: Point) -> Point:
        """Return the point with the same predictions."""
        problem, loose = point.problem, point.coef[self._loose]
        predictions = self._partition.predictions(problem.loss, point.coef)[self._rows]
        rest = predictions - self._loose_columns.T @ loose - point.coef[-1]
        spanned = linalg.solve_triangular(self._triangle, rest[self._pivots], lower=True)
        small = replace(self._problem, loss=problem.loss, unit_penalty=self._penalty(problem))
        return small.evaluate(np.vstack([spanned, loose, point.coef[-1:]]))

    def expand(self, small: Point, problem: Problem) -> Point:
        """Evaluate a point of the small problem on X, which alone can certify it."""
        rank = len(self._pivots)
        shares = np.zeros((problem.data.n_rows, small.coef.shape[1]))
        shares[self._rows[self._pivots]] = linalg.solve_triangular(
            self._triangle,
            small.coef[:rank],
            lower=True,
            trans="T",
            check_finite=False,
        )
        coef = self._partition.X.rmatvec(shares) - self._center[:, None] * shares.sum(axis=0)
        coef *= (self._precision * self._factor)[:, None]
        coef[self._loose] = small.coef[rank:-1]
        return replace(problem, loss=small.problem.loss).evaluate(
            np.vstack([coef, small.coef[-1:]])
        )


def _ridge(problem: Problem) -> Array:
    assert isinstance(problem.unit_penalty, ElasticNet)
    return np.broadcast_to(problem.unit_penalty.table[:, 1], problem.data.n_columns)
