"""The automatic mode on a copy of all rows, on which the compiled solver works on its own."""

from dataclasses import replace

import numpy as np

from ..kernels.clock import Clock
from ..kernels.numbers import Array, indices
from ..matrices.dataset import Dataset, LocalDataset
from ..newton import primal_newton
from ..newton.methods import Homotopy, Tuning
from ..objective.certificate import Certifier
from ..objective.loss import Loss, Nuisance
from ..objective.penalty import Penalty
from ..objective.targets import Sums
from ..problem import Point, Problem
from ..working_set import WorkingSet
from .base import Goal, Solver

# Vectors of the compiled solver, per row and output and per entry of the coefficients.
_ROW_VECTORS, _ENTRY_VECTORS = 10, 24
# An iteration gains at most this factor, so that callbacks and `max_iter` have their say.
_MOST_GAIN = 1e-8


def copy_bytes(data: Dataset, n_outputs: int) -> float:
    """Return the memory that an exact copy of X takes, with its solver."""
    vectors = n_outputs * (_ROW_VECTORS * data.n_rows + _ENTRY_VECTORS * data.n_columns)
    return data.n_stored * data.entry_bytes(float) + 8 * vectors


class AllRows:
    """The standardised copy, with Newton's iterate and factor on it; all columns by default."""

    def __init__(
        self, problem: Problem, clock: Clock, features: Array | None = None, dtype: type = float
    ) -> None:
        data = problem.data
        assert isinstance(data, LocalDataset)
        self.features = indices(data.n_columns) if features is None else features
        self.working_set = WorkingSet.standardized(problem, self.features, dtype)
        self.tuning, self._partition = Tuning(data.budget), data.partition
        batch = data.partition.take_all(self.working_set.selection)
        self.newton = primal_newton(batch, problem.loss.n_outputs, self.tuning, clock)
        factor, constant = self.working_set.selection.factor, problem.constant_model
        self._certifier = Certifier(
            data.columns.mean[self.features] * factor,
            data.columns.scale[self.features] * factor,
            problem.intercept,
            constant._replace(gradient=constant.gradient[self.features] * factor[:, None]),
            problem.null.slope,
        )

    def homotopy(
        self, loss: Loss, penalty: Penalty, coef: Array, nuisance: Nuisance | None
    ) -> Homotopy:
        """Go to the problem's coefficients, ready to follow multiples of its unit penalty."""
        restricted = self.working_set.restricted(penalty)
        self.newton.start(
            loss.positively_curved.replace(), restricted, self.working_set.restrict(coef)
        )
        return Homotopy(self.newton, self._certifier, penalty.has_dual, nuisance)

    def point(self, problem: Problem) -> Point:
        """Return Newton's iterate as evaluated on the copy, which must be exact and whole."""
        (totals, scaled), factor = self.newton.evaluation, self.working_set.selection.factor
        gradient = np.zeros(problem.null.gradient.shape)
        gradient[: len(scaled)] = scaled
        gradient[:-1] /= factor[:, None]
        coef = self.working_set.expand(self.newton.coefficients)
        self._partition.remember(coef, *self.newton.by_row)
        return Point(problem, coef, Sums.of(totals), gradient)


class WholeSNSPP(Solver):
    """An iteration is one compiled call, which goes on until the certificate is met."""

    patience = 3
    is_exact = True
    newton_iterations: int = 0
    _copy: AllRows | None = None

    @property
    def description(self) -> str:
        return "SNSPP on a copy of all rows"

    def start(self, point: Point, goal: Goal) -> None:
        super().start(point, goal)
        self.batch_size, self.step_size = point.problem.data.n_rows, np.inf

    def step(self, point: Point, reduction: float) -> Point:
        problem, (tol, nuisance, _) = point.problem, self.goal
        self._copy = self._copy or AllRows(problem, self.clock)
        homotopy = self._copy.homotopy(problem.loss, problem.unit_penalty, point.coef, nuisance)
        optimality = homotopy.improve(tol, reduction, _MOST_GAIN)
        loss = problem.loss.with_parameters(homotopy.parameters)
        trial = self._copy.point(problem if loss is problem.loss else replace(problem, loss=loss))
        self.step_size = self._copy.newton.damped_step
        self.epochs += 1
        self.newton_iterations += self._copy.newton.n_iterations
        self._track(point, trial, optimality)
        return trial
