"""Student-t regression on a stream. A histogram of the residuals gives the scale and df."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._engine.losses import Loss, Sums, Targets
from ..._engine.runtime.numbers import TINY, Array
from ..._estimators.family import Attributes
from ..._estimators.streams.family import StreamFamily, Tally
from .family import FIRST_DF, dispersion_of, first_loss, slope_deviation
from .loss import Dispersion, StudentT
from .outline import Outline
from .starts import STAGE

# A bin holds its residuals' mean size, so sums over bins err by about the square of their width.
_BINS_PER_OCTAVE = 8
# The scale and df are estimated to this share, which is far within their sampling errors.
_TOLERANCE = 1e-4


class StudentTStream(StreamFamily):
    """Chunks count by their curvature, not by the scale that was in force at their step."""

    has_nuisance = True

    def __init__(self, params: Mapping[str, Any], shared: Attributes) -> None:
        if params["trim"]:
            raise ValueError("partial_fit cannot have trim, which needs all rows at once. Use fit.")
        super().__init__(params, shared)

    def first_loss(self, targets: Targets) -> StudentT:
        """Begin a given scale at the spread of y, as a fit's graduated start does."""
        params = self.params
        outline = Outline.of_values((targets.net, targets.weights), params["fit_intercept"])
        loss = first_loss(params, outline, dispersion_of(params, outline), FIRST_DF, outline.spread)
        is_graduated = isinstance(params["step_size"], str) and outline.spread > STAGE * loss.scale
        return replace(loss, scale=outline.spread) if is_graduated else loss

    def loss_of(self, fields: Mapping[str, Any]) -> StudentT:
        dispersion = fields["dispersion"] and Dispersion(*fields["dispersion"][:-1])
        return StudentT(**{**fields, "dispersion": dispersion})

    def unit(self, loss: Loss) -> float:
        return 1 / loss.smoothness

    def sketch(self, before: Array | None, decay: float, z: Array, rows: Targets) -> Array:
        """Return a row of the bins' mean sizes, and one of their weights."""
        sizes, weights = np.abs(rows.net - z[:, 0]), rows.weights
        if before is not None:
            sizes, weights = np.append(before[0], sizes), np.append(decay * before[1], weights)
        _, bins = np.unique(np.floor(_BINS_PER_OCTAVE * np.log2(sizes)), return_inverse=True)
        totals = np.bincount(bins, weights)
        sketch = np.array([np.bincount(bins, weights * sizes) / np.maximum(totals, TINY), totals])
        return sketch[:, totals > TINY]

    def refit(self, loss: Loss, sketch: Array | None, penalty: tuple[float, float]) -> Loss:
        assert isinstance(loss, StudentT)
        assert sketch is not None
        if self.params["scale"] != "auto" and loss.scale > self.params["scale"]:
            return replace(loss, scale=max(loss.scale / STAGE, float(self.params["scale"])))
        if (nuisance := loss.nuisance()) is None:
            return loss
        sizes, weights = np.ascontiguousarray(sketch)
        targets, zeros = Targets(sizes, weights / weights.sum()), np.zeros((len(sizes), 1))

        def sums(under: Loss) -> Sums:
            return Sums.of(under.evaluate(zeros, targets).totals)

        return nuisance.refit(loss, sums(loss), sums, penalty, _TOLERANCE, False)

    def _automatic_alpha(self, per_noise: float, tally: Tally, loss: Loss) -> float:
        return per_noise * slope_deviation(self.params)

    def attributes(self, coef: Array, intercept: Array, loss: Loss, n_steps: int) -> Attributes:
        assert isinstance(loss, StudentT)
        unknown = {
            "row_weights_": None,
            "inlier_mask_": None,
            "y_bounds_": np.array([-np.inf, np.inf]),
        }
        found = super().attributes(coef, intercept, loss, n_steps)
        del found["dual_gap_"]
        return found | unknown | {"scale_": loss.scale, "df_": loss.df}
