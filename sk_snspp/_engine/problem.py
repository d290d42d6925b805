"""The problem to solve, and a point at which it has been evaluated.

    min_{w, b}  sum_i u_i loss(x_i' w + b + o_i, y_i) + R(w),

where the rows' weights u sum to one, o are their offsets and R is the penalty. The derivative of a
row's loss in its prediction is its slope, and the second derivative its curvature.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .kernels.common import rounding_error
from .kernels.numbers import TINY, Array
from .matrices.base import support
from .matrices.dataset import Dataset
from .objective.certificate import Certifier
from .objective.loss import Loss
from .objective.penalty import Penalty
from .objective.targets import ConstantModel, Sums
from .quadratic import Quadratic


class Null(NamedTuple):
    """The model without features under the first loss: the start, and a yardstick later on."""

    coef: Array
    sums: Sums
    gradient: Array
    loss: Loss

    @property
    def slope(self) -> float:
        """The root mean square of the slopes, times the loss's unit."""
        return float(self.sums.squared_slope**0.5 * self.loss.unit)


class Statement(NamedTuple):
    """A problem before any pass over X. `level` is the constant that the offsets amount to."""

    data: Dataset
    loss: Loss
    unit_penalty: Penalty
    intercept: bool
    level: Array | float = 0.0
    remainder: Quadratic | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the mean loss plus `penalty`, which is the unit penalty times the loss's factors.

    Coefficients have a row per feature and a last row for the intercept, which stays at zero
    unless `intercept`. They refer to the centred columns; `to_engine` and
    `to_caller` translate.

    A stream adds a convex `remainder` for the rows that it has dropped. Like a ridge, that is
    multiplied by the loss's quadratic factor.
    """

    data: Dataset
    loss: Loss
    unit_penalty: Penalty
    intercept: bool
    null: Null
    constant_model: ConstantModel
    certifier: Certifier
    remainder: Quadratic | None

    @classmethod
    def of(cls, statement: Statement) -> Self:
        """Evaluate the null model, whose intercept takes back the offsets' level."""
        data, loss, penalty, intercept, level, remainder = statement
        coef = np.zeros((data.n_columns + 1, loss.n_outputs))
        constant = None
        if intercept:
            coef[-1] = loss.null_intercept
            if data.offset_mean is not None and loss.has_dual:
                constant = data.without_offset(loss, coef.copy())
            coef[-1] -= level
        null = Null(coef, *data.evaluate(loss.positively_curved, coef), loss)
        constant = constant or ConstantModel(null.gradient[:-1], np.zeros(loss.n_outputs), 0.0)
        columns = data.columns
        certifier = Certifier(columns.mean, columns.scale, intercept, constant, null.slope)
        return cls(data, loss, penalty, intercept, null, constant, certifier, remainder)

    @property
    def statement(self) -> Statement:
        level = self.loss.null_intercept - self.null.coef[-1]
        parts = self.data, self.loss, self.unit_penalty, self.intercept
        return Statement(*parts, level, self.remainder)

    @cached_property
    def penalty(self) -> Penalty:
        factors = self.loss.linear_factor, self.loss.quadratic_factor
        return self.unit_penalty if factors == (1, 1) else self.unit_penalty.times(*factors)

    @property
    def has_gap(self) -> bool:
        """Whether a duality gap can certify its solution."""
        return self.loss.has_dual and self.penalty.has_dual and self.remainder is None

    def evaluate(self, coef: Array) -> "Point":
        if coef is self.null.coef and self.loss is self.null.loss:
            sums, gradient = self.null.sums, self.null.gradient
        else:
            sums, gradient = self.data.evaluate(self.loss.positively_curved, coef)
        if self.remainder is None:
            return Point(self, coef, sums, gradient)
        (value, pull), factor = self.remainder.evaluate(coef), self.loss.quadratic_factor
        return Point(self, coef, sums, gradient + factor * pull, factor * value)

    def to_engine(self, weights: Array, intercept: Array) -> Array:
        """Translate a model of the caller's columns into coefficients."""
        center = self.data.columns.center
        coef = np.vstack([weights, intercept * self.intercept], dtype=float)
        if center is not None:
            coef[-1] += center @ weights
        if (factor := self.data.columns.factor) is not None:
            coef[:-1] /= factor[:, None]
        coef[self.data.columns.blank] = 0
        return np.ascontiguousarray(coef)

    def to_caller(self, coef: Array) -> tuple[Array, Array]:
        """Translate coefficients, or a stack of them, for the caller's columns; intercept last."""
        center, factor = self.data.columns.center, self.data.columns.factor
        weights, intercept = coef[..., :-1, :], coef[..., -1, :]
        weights = (weights if factor is None else weights * factor[:, None]).astype(self.data.dtype)
        if factor is not None and (factor < 0).any():
            weights += 0  # No negative zeros.
        return weights, intercept if center is None else intercept - center @ weights


@dataclass(frozen=True, eq=False)
class Point:
    """Coefficients, with the loss and its gradient there; that includes any `remainder`'s."""

    problem: Problem
    coef: Array
    sums: Sums
    gradient: Array
    remainder: float = 0.0

    @cached_property
    def support(self) -> Array:
        return support(self.coef[:-1])

    @cached_property
    def n_nonzero(self) -> int:
        return int(np.count_nonzero(self.coef.take(self.support, axis=0)))

    @cached_property
    def parts(self) -> tuple[float, float]:
        """The linear and the quadratic part of the penalty."""
        return self.problem.penalty.split_value(self.coef[:-1])

    @property
    def penalty_value(self) -> float:
        return sum(self.parts)

    @cached_property
    def objective(self) -> float:
        return self.sums.value + self.remainder + self.penalty_value + self.problem.loss.constant

    @property
    def merit(self) -> float:
        """The objective, in a form that compares across the loss's parameters."""
        return self.problem.loss.merit(self.objective)

    @cached_property
    def noise(self) -> float:
        """The objective's rounding error, roughly."""
        columns, features = self.problem.data.columns, self.support
        bulk = np.abs(self.coef[-1]).sum()
        if len(features):
            used = features if len(features) < len(columns.mean) else slice(len(features))
            sizes = columns.scale[used] + np.abs(columns.mean[used])
            bulk += (sizes @ np.abs(self.coef[used])).sum()
        value = self.sums.value + self.penalty_value + abs(self.problem.loss.constant)
        error = rounding_error(value + abs(self.remainder), self.sums.squared_slope, float(bulk))
        return error + self.problem.loss.resolution

    def under(self, unit_penalty: Penalty) -> Self:
        """Return the same point under another penalty, which takes no pass over X."""
        return replace(self, problem=replace(self.problem, unit_penalty=unit_penalty))


class Optimum(NamedTuple):
    """The least merit, and its `size`: the part of it that is loss and penalty.

    The paper counts a run as converged once psi(x) <= (1 + tol) psi*, with psi the objective and
    psi* its minimum. Here psi may hold a constant that depends on the unit of y, such as the
    logarithm of a scale. That cancels in psi(x) - psi*, and is left out of the size.
    """

    merit: float
    size: float

    @classmethod
    def of(cls, merit: float, problem: Problem) -> Self:
        """Describe a minimum, given the problem under the loss's parameters there."""
        return cls(merit, merit - problem.loss.merit(problem.loss.constant))

    def error(self, point: Point) -> float:
        """Return the relative error (psi(x) - psi*) / size; it is zero within rounding."""
        return max(point.merit - self.merit - point.noise, 0.0) / max(self.size, TINY)


class Stopping(NamedTuple):
    """A tolerance and a budget. With an `optimum`, `tol` is on its error and not a certificate."""

    tol: float
    max_iter: int
    max_epochs: float = math.inf
    optimum: Optimum | None = None
