"""Proximal mini-batch SAGA (Defazio, Bach and Lacoste-Julien, 2014).

    w <- prox_{a R}(w - a (mean_{i in S} (s_i - t_i) x_i + mean_i t_i x_i)),    t_S <- s_S,

with step size a, penalty R, batch S, the rows' slopes s at w, and a table t of earlier slopes.
"""

from collections.abc import Mapping
from typing import Any

from ..problem import Point
from .gradient import GradientMethod
from .loop import LoopState, View


class SAGA(GradientMethod):
    """Compares each row's slope with the one from its last visit."""

    def _prepare(self, state: LoopState, point: Point, view: View) -> None:
        state.refresh = True
        if self._carried:
            state.table, state.drift = self._carried["table"], self._carried["drift"]
            return
        self._anchor(state, point, view)
        # The automatic mode may change columns or turn back, and so renews its table.
        if self.settings.step_size is not None:
            self._carried = {"table": state.table, "drift": state.drift}

    def resume(self, state: Mapping[str, Any], point: Point) -> None:
        """Sum the table anew, since a drift that is not its mean gradient would bias every step."""
        super().resume(state, point)
        if self._carried:
            slopes = self._partition.targets.weights[:, None] * self._carried["table"]
            gradient = self._partition.gradient_of(slopes)
            self._carried["drift"][:] = gradient[: self._carried["drift"].shape[1]].T
