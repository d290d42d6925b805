"""Proximal mini-batch SVRG (Xiao and Zhang, 2014)."""

import numpy as np

from ..design import Batch
from ..problem import Point
from ..working_set import Frame
from .gradient import GradientMethod, LoopState


class SVRG(GradientMethod):
    """Compares each row's slope with the one at the snapshot."""

    def _prepare(self, state: LoopState, point: Point, frame: Frame, rows: Batch) -> None:
        self._anchor(state, point, frame, rows)
        if self.settings.average:
            state.total = np.zeros(state.coef.shape)
