"""Proximal mini-batch SVRG (Xiao and Zhang, 2014)."""

import numpy as np

from ..problem import Point
from .gradient import GradientMethod
from .loop import LoopState, View


class SVRG(GradientMethod):
    """Compares each row's slope with the one at the snapshot."""

    def _prepare(self, state: LoopState, point: Point, view: View) -> None:
        self._anchor(state, point, view)
        if self.settings.average:
            state.total = np.zeros(state.coef.shape)
