"""A path that is fitted at a few strengths only, and interpolated between them.

A lasso's path is linear in the strength between changes of its support. On a large table each
change is slight, so models between two fits score much as exact ones do. Compare cv.glmnet.
"""

import math
from typing import NamedTuple

import numpy as np

from .._engine.runtime.numbers import Array
from .._estimators.family import Attributes

# Strengths that differ by less than this share differ by rounding.
_SAME = 1e-9


def halvings(top: float, end: float) -> Array:
    """Halve a strength until it has reached `end`."""
    return np.asarray(top * 0.5 ** np.arange(1 + math.ceil(math.log2(top / end) - _SAME)))


class Knots(NamedTuple):
    """Falling strengths, and the model at each as a stack of one."""

    alphas: list[float]
    models: list[Attributes]

    def add(self, alpha: float, models: Attributes, place: int = 0) -> None:
        self.alphas.append(alpha)
        self.models.append({name: v[place : place + 1] for name, v in models.items()})

    def n_covered(self, alphas: Array) -> int:
        """Count the strengths that lie within the knots."""
        return int(np.count_nonzero(alphas >= (1 - _SAME) * min(self.alphas, default=np.inf)))

    def at(self, alphas: Array) -> Attributes:
        """Return the stacked models at some strengths; beyond the knots, the nearest."""
        places = np.interp(-alphas, -np.array(self.alphas), np.arange(len(self.alphas)))
        found = [self._at(*divmod(place, 1)) for place in places.tolist()]
        return {name: np.concatenate([model[name] for model in found]) for name in found[0]}

    def _at(self, whole: float, part: float) -> Attributes:
        left = self.models[int(whole)]
        if not part:
            return left
        right = self.models[int(whole) + 1]
        return {name: (1 - part) * v + part * right[name] for name, v in left.items()}
