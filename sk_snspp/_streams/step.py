"""What a stream asks of the way in which a chunk's step is found."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._engine.kernels.clock import Clock
from .._engine.kernels.numbers import EPS, Array, indices
from .._engine.kernels.sets import union
from .._engine.objective.loss import Loss, Response
from .._engine.objective.targets import Targets
from .chunk import BaseChunk
from .ledger import ColumnSums
from .touched import Touched

# A mean loss of this many times its natural size shows a wild row.
_WILD = 1e6
# A support beyond this share of the columns costs more to merge than a pass over all of them.
_LISTED_SHARE = 0.1


class Model(NamedTuple):
    """Sorted features, and their coefficients with the intercept last; all others are zero."""

    support: Array
    coef: Array

    def about(self, sums: ColumnSums, sign: int = 1) -> "Model":
        """Return the same model of the columns less any centre; a `sign` of -1 undoes that."""
        if sums.center is None:
            return self
        places: Array | slice = slice(len(self.support))
        if sums.centered is not None and len(self.support) == len(sums.center):
            # The support lists all columns, but only these few have a centre.
            places = sums.centered
        coef = self.coef.copy()
        coef[-1] += sign * sums.center[self.support[places]] @ coef[places]
        return Model(self.support, coef)

    def widened(self, features: Array, n_columns: int) -> tuple["Model", Array]:
        """Return the same model with zeros for some more features, and all their places in it."""
        if len(self.support) == n_columns:
            return self, features
        if len(self.support) > _LISTED_SHARE * n_columns:
            support, old, places = indices(n_columns), self.support, features
        else:
            support, old, places = union(self.support, features)
        coef = np.zeros((len(support) + 1, self.coef.shape[1]))
        coef[old], coef[-1] = self.coef[:-1], self.coef[-1]
        return Model(support, coef), places

    def at(self, places: Array) -> Array:
        """Return the coefficients at some places, and the intercept."""
        if len(places) == len(self.support):
            return self.coef
        return self.coef.take(np.append(places, -1), axis=0)

    def narrowed(self, n_columns: int) -> "Model":
        """Drop the features at zero; but a list of all columns stays while many are in use."""
        is_used = self.coef[:-1].any(axis=1) if self.coef.shape[1] > 1 else self.coef[:-1, 0] != 0
        if _LISTED_SHARE * n_columns < np.count_nonzero(is_used) and len(is_used) == n_columns:
            return self
        used = is_used.nonzero()[0]
        return Model(self.support[used], self.at(used))


class StepProblem(NamedTuple):
    """A step's objective: the rows' loss, plus the ledger over `weight`, plus the penalty.

    It also has a proximal term about `anchor`, whose curvature is `damping` times `Touched.sizes`.
    The primal method ends once an iteration gains a `negligible` share; see `Accuracy`.
    """

    loss: Loss
    alpha: float
    weight: float
    anchor: Array
    damping: float
    negligible: float


class StepData(NamedTuple):
    """A chunk's rows, the model so far, and the `total` weight so far, theirs included."""

    touched: Touched
    targets: Targets
    model: Model
    total: float
    clock: Clock


class Step(ABC):
    """A chunk's rows in some `features`.

    Coefficients are in the step's own coordinates, with a row per feature and any intercept last.
    `origin` has those of the model so far.
    """

    chunk: BaseChunk
    features: Array
    origin: Array

    @abstractmethod
    def feasible(self, coef: Array) -> Array:
        """Return the nearest coefficients that have the right signs."""

    @abstractmethod
    def parts(self, alpha: float, coef: Array) -> tuple[float, float]:
        """Return the linear and the quadratic part of the whole model's penalty."""

    def n_nonzero(self, coef: Array) -> int:
        """Count the whole model's coefficients that are not zero."""
        return int(np.count_nonzero(coef))

    def start(self, loss: Loss, coef: Array) -> Array:
        """Return a point near `coef` with the right signs, from which Newton's method is quick.

        It would come down an exponential by one unit per iteration, so a wild row halves the start.
        """
        coef, n = self.feasible(coef), len(self.features)
        if loss.smoothness == math.inf:
            limit = _WILD * loss.size * self.chunk.targets.weights.sum()
            while coef[:n].any() and not self.chunk.response(loss, coef).totals[0] < limit:
                half = coef[:n] / 2
                coef = np.vstack([half * (np.abs(half) > EPS), coef[n:]])
        return coef


def check_step(coef: Array, response: Response) -> None:
    """Raise a ValueError, before anything is kept, for a step that overflowed."""
    if not np.isfinite(coef.sum() + response.totals[0]):
        raise ValueError("The step on this chunk overflowed; look for extreme values in it.")


def typical_slope(loss: Loss) -> float:
    """Return the scale against which a gradient counts as small."""
    return math.sqrt(loss.size) / loss.unit
