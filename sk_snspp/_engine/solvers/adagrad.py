"""Proximal mini-batch AdaGrad with diagonal scaling (Duchi, Hazan and Singer, 2011)."""

import math

import numpy as np

from ..design import Batch
from ..problem import Point
from ..working_set import Frame
from .gradient import GradientMethod, LoopState


class AdaGrad(GradientMethod):
    """Divides each coordinate's step by the root of its summed squared gradients.

    It has no variance reduction, so the automatic mode meets setbacks with larger batches.
    """

    def _default_batch_size(self, n_rows: int) -> int:
        return math.ceil(math.sqrt(n_rows))

    def _safe_step(self, point: Point, squared_norm: float) -> float:
        # A first step moves every coordinate by the step size itself.
        return point.problem.loss.unit / math.sqrt(squared_norm)

    def _retreat(self, n_rows: int) -> None:
        if self.settings.batch_size is None and self.batch_size < n_rows:
            self.batch_size = min(4 * self.batch_size, n_rows)
        else:
            super()._retreat(n_rows)

    def _prepare(self, state: LoopState, point: Point, frame: Frame, rows: Batch) -> None:
        state.squares = np.zeros(state.coef.shape)
        if self._state is not None and self._state.squares is not None:
            if self.settings.step_size is not None:
                state.squares = self._state.squares
            else:
                # Standardised columns are alike, so all may restart from their mean sum.
                state.squares += self._state.squares.mean()
