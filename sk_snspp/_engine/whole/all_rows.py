"""A copy of all rows in some columns, on which the compiled solver can work on its own."""

import numpy as np

from ..data.dataset import Dataset, LocalDataset
from ..kernels.pointwise import Loss
from ..losses.nuisance import Nuisance
from ..losses.targets import Sums
from ..newton import primal_newton
from ..newton.linear.solver import Experience
from ..optimality.certificate import Certifier
from ..penalties.base import Penalty
from ..problem import Point, Problem
from ..runtime.clock import Clock
from ..runtime.numbers import Array, indices
from ..screening.working_set import WorkingSet
from .homotopy import Homotopy

# Vectors of the compiled solver, per row and output and per entry of the coefficients.
_ROW_VECTORS, _ENTRY_VECTORS = 10, 24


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
        self.experience = Experience(data.budget)
        batch = data.partition.take_all(self.working_set.selection)
        self.newton = primal_newton(batch, problem.loss.n_outputs, self.experience, clock)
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
        return Point(problem, coef, Sums.of(totals), gradient)
