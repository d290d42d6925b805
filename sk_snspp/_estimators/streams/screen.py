"""The features that a step on sparse rows leaves out, since they are far from entering the model.

As by the strong rule, it keeps the support, and the features whose gradient at the start is near
the penalty's threshold. Under a diagonal ledger the others can be brought up to date on their own.
"""

from typing import cast

import numpy as np

from ..._engine.kernels.sets import common_places
from ..._engine.matrices.sparse import SparseMatrix
from ..._engine.runtime.numbers import Array
from ..._engine.screening import NEAR_THRESHOLD
from ..._engine.streams.chunk import Frame
from ..._engine.streams.ledger import Ledger
from .step import Model, Touched


class Screen:
    """Chooses among the features that some rows touch, under a penalty that treats them alike.

    `weight` divides the step's objective.
    """

    def __init__(self, touched: Touched, ledger: Ledger, model: Model, weight: float) -> None:
        self._X, self._ledger, self._model = cast(SparseMatrix, touched.X), ledger, model
        self._frame = Frame(touched.features, np.ones(1), weight)
        self._past = ledger.gradient_in(self._frame)
        self._support, self._used = common_places(touched.features, model.support)

    def predictions(self) -> Array:
        """Return the rows' predictions by the model."""
        coef = np.zeros(self._past.shape)
        coef[self._support] = self._model.coef[self._used]
        return np.asarray(self._X.matvec(coef) + self._model.coef[-1])

    def select(self, slope: Array, threshold: Array | float) -> Array:
        """Return the places of the features to keep, given the rows' weighted slopes."""
        gradient = self._X.rmatvec(slope) + self._past
        is_far = np.abs(gradient, out=gradient).max(axis=1) < NEAR_THRESHOLD * threshold
        # A step needs some unknown, so the first feature always stays.
        is_far[self._support] = is_far[0] = False
        self._kept = np.flatnonzero(~is_far)
        return self._kept

    def absorb(self, slope: Array, curvature: Array, weight: float) -> None:
        """Add the rows to the ledger, in the features that were left out.

        Those that were kept get their old gradient, for the step to overwrite.
        """
        gradient, diagonal = self._X.rmatvec(slope), self._X.squared(float).rmatvec(curvature)
        gradient[self._kept] = diagonal[self._kept] = 0
        gradient *= weight / self._frame.weight
        self._ledger.set_gradient(self._frame, gradient + self._past)
        self._ledger.stiffen(self._frame._replace(weight=weight), diagonal)
