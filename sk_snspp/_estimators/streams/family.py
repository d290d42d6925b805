"""A model's part in a stream: its targets, its loss, its strength and its attributes."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from operator import add, mul
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..._engine.diagnostics.automatic_alpha import automatic_alpha, scaled_strength
from ..._engine.losses import Loss, Targets
from ..._engine.runtime.numbers import Array
from ..._inputs.arrays import check_offset_columns
from ..family import Attributes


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
        """Return the rows' worth of data, as a `Family` counts it for its automatic strength."""
        if self.copies > 0 and weight_type != "relative":
            return self.weight / self.copies * self.weight
        rows = self.weight * self.squared_slope / self.noise if self.noise else 0
        return min(max(rows, self.n_effective), max(self.n_rows, self.n_effective))


class StreamFamily(ABC):
    """What a `Family` is to a fit. `shared` has the fitted attributes that y alone decides."""

    n_outputs = 1
    # Whether the loss is its own expansion, and whether it has parameters for `refit` to estimate.
    is_quadratic: ClassVar[bool] = False
    has_nuisance: ClassVar[bool] = False

    def __init__(self, params: Mapping[str, Any], shared: Attributes) -> None:
        self.params, self.shared = params, shared

    def encode(self, targets: Targets) -> Targets:
        """Check a chunk's targets, and bring them into the engine's form."""
        check_offset_columns(targets.offset, self.n_outputs)
        return targets

    @abstractmethod
    def first_loss(self, targets: Targets) -> Loss:
        """Return the loss, with units and first guesses from some rows whose weights sum to one."""

    @abstractmethod
    def loss_of(self, fields: Mapping[str, Any]) -> Loss:
        """Return the loss that has these fields."""

    def varies(self, targets: Targets) -> bool:
        """Whether some rows show enough of y for a model of them to be worth expanding about."""
        return bool((targets.y != targets.y[0]).any())

    def reference_curvature(self, loss: Loss, sketch: Array | None, rows: Targets) -> float:
        """Return the curvature of one informative row, the unit in which a stream counts rows.

        The `sketch` is of the rows before a step's own.
        """
        return loss.typical_curvature

    def unit(self, loss: Loss) -> float:
        """Return the factor on the loss that makes chunks add up while its parameters change."""
        return 1.0

    def sketch(self, before: Array | None, decay: float, z: Array, rows: Targets) -> Array | None:
        """Add rows with predictions `z` to a summary, for `refit` or `reference_curvature`."""
        return None

    def refit(self, loss: Loss, sketch: Array | None, penalty: tuple[float, float]) -> Loss:
        """Estimate the loss's parameters anew, given the parts of the unit penalty."""
        return loss

    @property
    def is_automatic(self) -> bool:
        return bool(self.params["alpha"] == "auto")

    def alpha(self, tally: Tally, loss: Loss, n_columns: int, independence: float) -> float:
        """Return the strength that the parameters ask for after these rows."""
        if not self.is_automatic:
            return float(self.params["alpha"])
        n_samples = tally.n_samples(self.params["weight_type"])
        return self._automatic_alpha(
            independence * automatic_alpha(n_columns, n_samples), tally, loss
        )

    def _automatic_alpha(self, per_noise: float, tally: Tally, loss: Loss) -> float:
        noise = (tally.squared_slope / tally.weight) ** 0.5
        return scaled_strength(per_noise, noise, self.params["l1_ratio"], loss) if noise else 0.0

    def attributes(self, coef: Array, intercept: Array, loss: Loss, n_steps: int) -> Attributes:
        """Return those whose form differs between the models; `coef` has a row per output."""
        model = {"coef_": coef[0], "intercept_": float(intercept[0])}
        return model | {"n_iter_": n_steps, "dual_gap_": np.nan}
