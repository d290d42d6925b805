"""A stream between two chunks, which an estimator stores as plain data."""

from dataclasses import dataclass
from operator import add, mul
from typing import Any, NamedTuple, Self

import numpy as np

from .._engine.kernels.numbers import Array
from .._engine.matrices.base import as_dense, support
from .._engine.objective.loss import Loss
from .._fit.family import Attributes


class Tally(NamedTuple):
    """Sums over the rows so far, of their weights w and their slopes s before they were learnt.

    Each term is multiplied by the row's decay d: once if it is in `weight` or `squared_slope`, and
    twice in the others, which are variances.
    """

    weight: float = 0.0  # w
    squared_slope: float = 0.0  # w s^2
    copies: float = 0.0  # w, or NaN unless all weights are whole
    squared_weight: float = 0.0  # w^2
    noise: float = 0.0  # w^2 s^2
    n_rows: float = 0.0  # 1, without decay

    @classmethod
    def of(cls, weights: Array, weighted_slopes: Array) -> Self:
        total, squares = float(weights.sum()), (weighted_slopes**2).sum(axis=1)
        copies = total if (weights == np.rint(weights)).all() else np.nan
        variances = copies, float(weights @ weights), float(squares.sum())
        return cls(total, float((squares / weights).sum()), *variances, float(len(weights)))

    def decayed(self, d: float) -> "Tally":
        return Tally(*map(mul, self, [d, d, d * d, d * d, d * d, 1]))

    def plus(self, other: Self) -> "Tally":
        return Tally(*map(add, self, other))

    def n_samples(self, weight_type: str) -> float:
        """Return the rows' worth of data, as a fit counts it; see `informative_rows`."""
        if self.copies > 0 and weight_type != "relative":
            return self.weight / self.copies * self.weight
        kish = self.weight / self.squared_weight * self.weight
        rows = self.weight * self.squared_slope / self.noise if 0 < self.noise < np.inf else 0
        return min(max(rows, kish), max(self.n_rows, kish))


@dataclass
class State:
    """What is known of the rows so far. Named tuples are held as plain ones, and none is changed.

    Attributes
    ----------
    support, coef
        The features in use, and their coefficients with the intercept last.
    loss
        The fields of the loss that goes with them.
    tally, moments
        The stream's rows and their columns; the moments lack the rows that are `waiting`.
    prior
        The `Prior` from a fit that came first.
    owed_decay
        The decay that came with chunks without weight, for the next step to apply.
    sample, remainder
        The `Sample`, and the `Quadratic` for what it lacks, with a convex curvature after it.
    waiting
        The chunks since the last fit, each with its decay.
    fitted_loss, waiting_loss
        The sums of the losses of the rows that were fitted, and of those that wait.
    settings
        A checksum of the penalty's parameters at that fit.
    center, independence, recent
        Under a given step: what is subtracted from the columns, the factor on an automatic
        strength, and the last rows' targets with their predictions for offsets.
    """

    support: Array
    coef: Array
    loss: dict[str, Any] | None = None
    n_steps: int = 0
    tally: tuple[float, ...] = tuple(Tally())
    moments: tuple[Any, ...] | None = None
    prior: tuple[Any, ...] | None = None
    owed_decay: float = 1.0
    sample: tuple[Any, ...] | None = None
    remainder: tuple[Array, ...] | None = None
    waiting: tuple[Any, ...] = ()
    fitted_loss: float = 0.0
    waiting_loss: float = 0.0
    settings: int = 0
    center: Array | None = None
    independence: float = 1.0
    recent: tuple[Any, ...] | None = None

    def all_coef(self, n_columns: int) -> Array:
        """Return a row of coefficients for every column, and one for the intercept."""
        coef = np.zeros((n_columns + 1, self.coef.shape[1]))
        coef[np.append(self.support, -1)] = self.coef
        return coef


def model_of(fitted: Attributes) -> tuple[Array, Array]:
    """Return a state's `support` and `coef`, from fitted attributes."""
    coef = np.atleast_2d(as_dense(fitted["coef_"])).T
    used = support(coef)
    return used, np.concatenate(
        [coef[used], np.reshape(fitted["intercept_"], (1, -1))], dtype=float
    )


def plain(loss: Loss) -> dict[str, Any]:
    """Return a loss's fields, with plain tuples for named ones."""
    return {name: tuple(v) if isinstance(v, tuple) else v for name, v in loss.fields.items()}
