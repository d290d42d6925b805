"""Proximal mini-batch SAGA (Defazio, Bach and Lacoste-Julien, 2014)."""

from ..problem import Point
from .gradient import GradientMethod
from .loop import LoopState, View


class SAGA(GradientMethod):
    """Compares each row's slope with the one from its last visit."""

    def _prepare(self, state: LoopState, point: Point, view: View) -> None:
        state.refresh = True
        # The automatic mode may change columns or turn back, and so renews its table.
        if self._state is None or self.settings.step_size is None:
            self._anchor(state, point, view)
        else:
            state.table, state.drift = self._state.table, self._state.drift
