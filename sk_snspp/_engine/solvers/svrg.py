"""Proximal mini-batch SVRG (Xiao and Zhang, 2014).

    w <- prox_{a R}(w - a (mean_{i in S} (s_i - t_i) x_i + mean_i t_i x_i)),

with step size a, penalty R, batch S, and the rows' slopes s at w and t at the snapshot.
"""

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
