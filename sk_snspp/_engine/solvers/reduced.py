"""Reductions: smaller problems with the same optimum, and SNSPP in their coordinates."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
from scipy import fft, linalg

from ..kernels import costs
from ..kernels.clock import Clock, OutOfTime
from ..kernels.numbers import Array, indices
from ..kernels.threads import chunks, parallel_sum
from ..matrices.base import COPY_BLOCK, Selection
from ..matrices.columns import Columns
from ..matrices.dataset import LocalDataset
from ..matrices.dense import DenseMatrix
from ..matrices.partition import Partition
from ..newton import design_of
from ..objective.penalty import ElasticNet, Penalty
from ..problem import Point, Problem, Statement
from .base import Goal, Seed, Settings
from .sampled import AutoSNSPP
from .whole import WholeSNSPP

# A reduction must make a product with X this many times quicker.
LEAST_SAVING = 2
# A few threads' Gram matrices, the factor and the small table, in bytes per element.
BYTES_PER_ELEMENT = 48
# Beyond this many rows, the factor costs more than the products of conjugate gradients would.
_MOST_ROWS = 1500


def spread_out(factor: Array) -> Array:
    """Return k + 1 rows Z with mean zero and Z' Z / (k + 1) = F' F, for a factor F of k rows.

    The cosine transform is orthogonal, its first vector is constant, and it mixes the rows evenly.
    """
    padded = np.vstack([np.zeros(factor.shape[1]), factor])
    return np.asarray(fft.idct(padded, axis=0, norm="ortho") * len(padded) ** 0.5)


class Inexact(Exception):
    """The small table would lose digits that the problem needs."""


class Reduction(ABC):
    """A small problem with the objective and gradient of a large one, at all coefficients.

    It takes the large one's place, since its certificates hold for both.
    """

    description: ClassVar[str]
    statement: Statement

    @staticmethod
    @abstractmethod
    def pays(statement: Statement, is_path: bool) -> bool:
        """Whether it applies to the problem, and should save more time than it takes."""

    @abstractmethod
    def __init__(self, statement: Statement, clock: Clock) -> None:
        """Set `statement` to the small problem, or raise `Inexact` or `OutOfTime`."""

    @classmethod
    def of(cls, statement: Statement, clock: Clock) -> Self | None:
        """Return the reduction, or None if it turns out to take too many digits or too long."""
        try:
            return cls(statement, clock)
        except (Inexact, OutOfTime):
            return None


class Reparametrization(Reduction):
    """A reduction to other coefficients, with the same optimum at every strength.

    Only X can certify its solutions, so a solver goes to and fro.
    """

    @staticmethod
    @abstractmethod
    def serves(penalty: Penalty) -> bool:
        """Whether it holds under a penalty; the search for alpha_max, for one, uses a lasso."""

    @abstractmethod
    def reduce(self, point: Point) -> Point:
        """Return the point of the small problem that has the same predictions."""

    @abstractmethod
    def expand(self, small: Point, problem: Problem) -> Point:
        """Evaluate a point of the small problem on X."""


class RowSpace(Reparametrization):
    """A wide ridge problem as one with a column per row, for all multiples of its penalty.

    With loss L, the minimiser of L(Xw) + sum_j r_j w_j^2 / 2 is w = R^-1 X' a for some a, R being
    diag(r). A pivoted Cholesky factor F F' = X R^-1 X' therefore turns it into

        min_v L(Fv) + |v|^2 / 2,    v = F' a,

    as the SVD does for Hastie and Tibshirani (2004). Unpenalised columns stay beside F.
    """

    description = "the row space"

    @staticmethod
    def serves(penalty: Penalty) -> bool:
        return not (penalty.has_kinks or penalty.is_polyhedral)

    @staticmethod
    def pays(statement: Statement, is_path: bool) -> bool:
        """Whether the penalty is a ridge alone, and X far wider than tall."""
        data, penalty = statement.data, statement.unit_penalty
        n, p = data.n_rows, data.n_columns
        fits = n <= _MOST_ROWS and BYTES_PER_ELEMENT * n * n <= data.budget
        if not (fits and LEAST_SAVING * n <= p and isinstance(data, LocalDataset)):
            return False
        n_unpenalized = np.broadcast_to(penalty.unpenalized, p).sum()
        is_wide = LEAST_SAVING * n <= p - n_unpenalized - len(data.columns.blank)
        before = data.read_cost + costs.COEFFICIENT * p
        after = costs.DENSE_ENTRY * n * (n + n_unpenalized)
        return is_wide and not penalty.has_kinks and LEAST_SAVING * after <= before

    def __init__(self, statement: Statement, clock: Clock) -> None:
        data, ridge, self._clock = statement.data, _ridge(statement), clock
        assert isinstance(data, LocalDataset)
        self._partition, self._rows = data.partition, np.flatnonzero(data.partition.targets.weights)
        self._unpenalized, self._strongest = np.flatnonzero(ridge == 0), ridge.argmax()
        self._precision = np.divide(ridge.max(), ridge, np.zeros(len(ridge)), where=ridge > 0)
        self._precision[data.columns.blank] = 0
        columns = data.columns
        self._center = columns.center_or_zero
        self._factor = np.ones(len(ridge)) if columns.factor is None else columns.factor
        self._unpenalized_columns = self._copy_unpenalized()
        X = np.vstack([self._factorize(data).T, self._unpenalized_columns]).T

        targets = self._partition.targets.take(self._rows)
        small = LocalDataset(Partition(DenseMatrix(X, by_rows=False), targets), data.budget)
        small.measure()
        small.describe(Columns.of(small.moments(), intercept=statement.intercept, centered=False))
        self.statement = statement._replace(data=small, unit_penalty=self._penalty(statement))
        self._problem = Problem.of(self.statement)

    def _copy_unpenalized(self) -> Array:
        n_rows, n_unpenalized = len(self._rows), len(self._unpenalized)
        if not n_unpenalized:
            return np.zeros((0, n_rows))
        unpenalized = Selection(
            self._unpenalized, self._center[self._unpenalized], np.ones(n_unpenalized), False, float
        )
        return self._partition.take_all(unpenalized).X.block(
            slice(0, n_rows), indices(n_unpenalized)
        )

    def _factorize(self, data: LocalDataset) -> Array:
        """Return F, and keep the rows that span the others, whose part of it is a triangle."""
        cost, scratch = costs.MULTIPLY_ADD / 2 * data.n_rows * data.n_stored, 8 * data.n_rows**2
        gram = parallel_sum(partial(self._gram, data.density), data.n_columns, cost, scratch)
        factor, order, rank, _ = linalg.lapack.dpstrf(gram.T, lower=True)
        factor, self._pivots = np.tril(factor[:, :rank]), order[:rank] - 1
        self._triangle = factor[:rank]
        return np.asarray(factor[np.argsort(order)])

    def _gram(self, density: float, part: slice) -> Array:
        X, factor = self._partition.X, self._factor * np.sqrt(self._precision)
        blocks = chunks(part, max(COPY_BLOCK / max(density * X.shape[0], 1), X.shape[0]))
        whole = Selection(indices(X.shape[1]), self._center, factor, False, float)
        copies = (X.take(self._rows, whole.of(at)) for at in self._clock.within_limit(blocks))
        return np.asarray(sum(design_of(copy, 1, Clock()).row_gram() for copy in copies))

    def _penalty(self, problem: Problem | Statement) -> ElasticNet:
        weights = np.repeat([1.0, 0.0], [len(self._pivots), len(self._unpenalized)])
        return ElasticNet.of(_ridge(problem)[self._strongest], 0, weights, False)

    def reduce(self, point: Point) -> Point:
        problem, unpenalized = point.problem, point.coef[self._unpenalized]
        predictions = self._partition.predictions(problem.loss, point.coef)[self._rows]
        rest = predictions - self._unpenalized_columns.T @ unpenalized - point.coef[-1]
        spanned = linalg.solve_triangular(self._triangle, rest[self._pivots], lower=True)
        small = replace(self._problem, loss=problem.loss, unit_penalty=self._penalty(problem))
        return small.evaluate(np.vstack([spanned, unpenalized, point.coef[-1:]]))

    def expand(self, small: Point, problem: Problem) -> Point:
        rank = len(self._pivots)
        dual = np.zeros((problem.data.n_rows, small.coef.shape[1]))
        dual[self._rows[self._pivots]] = linalg.solve_triangular(
            self._triangle,
            small.coef[:rank],
            lower=True,
            trans="T",
            check_finite=False,
        )
        coef = self._partition.X.rmatvec(dual) - self._center[:, None] * dual.sum(axis=0)
        coef *= (self._precision * self._factor)[:, None]
        coef[self._unpenalized] = small.coef[rank:-1]
        return replace(problem, loss=small.problem.loss).evaluate(
            np.vstack([coef, small.coef[-1:]])
        )


def _ridge(problem: Problem | Statement) -> Array:
    return np.broadcast_to(problem.unit_penalty.ridge, problem.data.n_columns)


class ReducedSNSPP(AutoSNSPP):
    """Solves the small problem, which serves all strengths; steps on X mend what that leaves."""

    # The steps on the small problem that reach any tolerance, unless it has lost digits.
    _most_steps = 3

    def __init__(
        self, settings: Settings, seed: Seed, clock: Clock, kind: type[Reparametrization]
    ) -> None:
        super().__init__(settings, seed, clock)
        self._kind, self._inner = kind, WholeSNSPP(settings, seed, clock)
        self._reduction: Reparametrization | None = None

    @property
    def description(self) -> str:
        return f"SNSPP in {self._kind.description}"

    def start(self, point: Point, goal: Goal) -> None:
        super().start(point, goal)
        self._steps_left = self._most_steps if self._kind.serves(point.problem.unit_penalty) else 0

    def step(self, point: Point, reduction: float) -> Point:
        if self._steps_left:
            self._reduction = self._reduction or self._kind.of(point.problem.statement, self.clock)
            if self._reduction:
                trial = self._reduced_step(self._reduction, point, reduction)
                if trial.merit <= point.merit + point.noise:
                    self._steps_left -= 1
                    return trial
            self._steps_left = 0
        return point if self.clock.expired else super().step(point, reduction)

    def reduced(self, point: Point) -> Point:
        is_served = self._kind.serves(point.problem.unit_penalty)
        return self._reduction.reduce(point) if self._reduction and is_served else point

    def _reduced_step(self, space: Reparametrization, point: Point, reduction: float) -> Point:
        small = space.reduce(point)
        self._inner.start(small, self.goal)
        trial = space.expand(self._inner.step(small, reduction), point.problem)
        self.step_size, self.epochs = self._inner.step_size, self.epochs + 1
        self.newton_iterations += self._inner.take_newton_count() or 0
        return trial
