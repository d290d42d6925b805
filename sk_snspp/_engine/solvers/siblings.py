"""The proximal mini-batch methods beside SNSPP, for a step size a, a penalty R and a batch S.

SAGA (Defazio, Bach and Lacoste-Julien, 2014) and SVRG (Xiao and Zhang, 2014) both take

    w <- prox_{a R}(w - a (mean_{i in S} (s_i - t_i) x_i + mean_i t_i x_i)),

with s the rows' slopes at w. For SAGA t is a table of earlier slopes, and then t_S <- s_S. For SVRG
t has the slopes at the snapshot. AdaGrad (Duchi, Hazan and Singer, 2011) scales the batch's
gradient g:

    G <- G + g^2,    w <- prox_{D R}(w - D g),    D = diag(a / (sqrt(G) + floor)).
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..objective.loss import Loss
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


class SVRG(GradientMethod):
    """Compares each row's slope with the one at the snapshot."""

    def _prepare(self, state: LoopState, point: Point, view: View) -> None:
        self._anchor(state, point, view)
        if self.settings.average:
            state.total = np.zeros(state.coef.shape)


class AdaGrad(GradientMethod):
    """Divides each coordinate's step by the root of its summed squared gradients.

    It has no variance reduction, so the automatic mode meets setbacks with larger batches.
    """

    _floor = 1e-12

    def _default_batch_size(self, n_rows: int) -> int:
        return math.ceil(math.sqrt(n_rows))

    @staticmethod
    def safe_step(loss: Loss, squared_norm: float) -> float:
        # A first step moves every coordinate by the step size itself.
        return loss.unit / math.sqrt(squared_norm)

    def _retreat(self, n_rows: int) -> None:
        if self.settings.batch_size is None and self.batch_size < n_rows:
            self.batch_size = min(2 * self.batch_size, n_rows)
        else:
            super()._retreat(n_rows)

    def _prepare(self, state: LoopState, point: Point, view: View) -> None:
        past, is_automatic = self._carried.get("squares"), self.settings.step_size is None
        state.squares = np.zeros(state.coef.shape) if past is None or is_automatic else past
        state.floor, self._carried["squares"] = self._floor, state.squares
        if not is_automatic:
            return
        # Standardised columns are alike, so all may restart from their mean sum.
        state.squares += 0 if past is None else past.mean()
        state.floor /= point.problem.loss.unit
        if self.batch_size >= view.n_rows:
            # With no sampling noise left, the copy's rounding would limit the accuracy.
            self._anchor(state, point, view)
