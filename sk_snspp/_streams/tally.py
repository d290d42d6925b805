"""The running sums of a stream, and the strength that follows from them."""

from operator import add, mul
from typing import NamedTuple, Self

import numpy as np

from .._engine.kernels.numbers import Array
from .._engine.objective.loss import Loss
from .._fit.family import Family
from .._fit.strength import automatic_alpha, scaled_strength


class Tally(NamedTuple):
    """Sums over the rows so far, of their weights w and slopes s.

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
    def of(cls, weights: Array) -> Self:
        """Count some rows, whose slopes are still to come."""
        total = float(weights.sum())
        copies = total if (weights == np.rint(weights)).all() else np.nan
        return cls(total, 0.0, copies, float(weights @ weights), 0.0, float(len(weights)))

    def with_slopes(self, weights: Array, weighted_slopes: Array) -> Self:
        """Fill in the slopes of the same rows."""
        slopes = weighted_slopes / weights[:, None]
        squares = weights * (slopes * slopes).sum(axis=1)
        return self._replace(squared_slope=float(squares.sum()), noise=float(weights @ squares))

    def decayed(self, d: float) -> "Tally":
        return Tally(*map(mul, self, [d, d, d * d, d * d, d * d, 1]))

    def plus(self, other: Self) -> "Tally":
        return Tally(*map(add, self, other))

    @property
    def n_effective(self) -> float:
        return self.weight / self.squared_weight * self.weight

    def n_samples(self, weight_type: str) -> float:
        """Return the rows' worth of data, as a fit counts it for its automatic strength."""
        if self.copies > 0 and weight_type != "relative":
            return self.weight / self.copies * self.weight
        rows = self.weight * self.squared_slope / self.noise if self.noise else 0
        return min(max(rows, self.n_effective), max(self.n_rows, self.n_effective))


def stream_alpha(
    family: Family, tally: Tally, loss: Loss, n_columns: int, independence: float
) -> float:
    """Return the strength that the parameters ask for after these rows."""
    if family.params["alpha"] != "auto":
        return family.given_alpha(tally.weight)
    n_samples = tally.n_samples(family.params["weight_type"])
    per_noise = independence * automatic_alpha(n_columns, n_samples)
    if family.slope_deviation is not None:
        return per_noise * family.slope_deviation
    noise = (tally.squared_slope / tally.weight) ** 0.5
    alpha = scaled_strength(per_noise, noise, family.params["l1_ratio"], loss) if noise else 0.0
    return max(alpha, family.least_strength / n_samples)
