"""A stream between two chunks, which an estimator stores as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .._engine.kernels.numbers import Array
from .._engine.matrices import view_of
from .._engine.objective.loss import Loss
from .._engine.objective.targets import Targets
from .._inputs.arrays import name_non_finite
from .step import Model
from .tally import Tally


class Held(NamedTuple):
    """Rows that are kept as they are, with encoded targets."""

    X: Any
    targets: Targets

    @classmethod
    def of(cls, plain: Mapping[str, Any], decay: float) -> Self:
        X, (y, weights, offset) = plain["X"], plain["targets"]
        X = sparse.csr_array(X, shape=plain["shape"]) if isinstance(X, tuple) else X
        return cls(X, Targets(y, decay * weights, offset))

    def plain(self) -> dict[str, Any]:
        X = self.X
        stored = (X.data, X.indices, X.indptr) if sparse.issparse(X) else X
        return {"X": stored, "shape": X.shape, "targets": tuple(self.targets)}

    def copy(self) -> "Held":
        return Held(
            self.X.copy(), Targets._make(v if v is None else v.copy() for v in self.targets)
        )

    def weighted(self) -> "Held":
        """Return the rows that have weight, once it is sure that the others are numbers."""
        if (has_weight := self.targets.weights > 0).all():
            return self
        name_non_finite(view_of(self.X).values, "X")
        return Held(self.X[has_weight], self.targets.take(has_weight))

    def plus(self, other: Self) -> "Held":
        parts = [self.X, other.X]
        X = sparse.vstack(parts, "csr") if any(map(sparse.issparse, parts)) else np.vstack(parts)
        return Held(X, Targets.stack([self.targets, other.targets]))


@dataclass
class State:
    """The model, and what is known of the rows so far.

    Attributes
    ----------
    support, coef
        The features in use, and their coefficients with the intercept last; by the columns less the
        ledger's centre, if there is one.
    held, seed
        While the stream is young, its rows, with the tally from `before` them and the `n_fitted`
        that the last fit had; and what any `fit` before them has left.
    ledger, tally, sketch
        All rows so far, once there is a ledger.
    mean_slope
        Their mean slope where their steps landed, which only an intercept keeps near zero.
    independence
        The factor on an automatic strength, from the rows that were held.
    owed_decay
        The decay that came with chunks without weight, for the next step to apply.
    """

    support: Array
    coef: Array
    n_steps: int = 0
    loss: dict[str, Any] | None = None
    held: dict[str, Any] | None = None
    seed: dict[str, Any] | None = None
    ledger: dict[str, Any] | None = None
    tally: tuple[float, ...] = tuple(Tally())
    sketch: Array | None = None
    mean_slope: Array | float = 0.0
    independence: float = 1.0
    owed_decay: float = 1.0

    @classmethod
    def of(cls, plain: Mapping[str, Any]) -> Self:
        """Take up the `vars` of one, which may have fields that are no longer used."""
        return cls(**{name: v for name, v in plain.items() if name in cls.__dataclass_fields__})


class Outcome(NamedTuple):
    """The state after a step; and what to report: the model of the caller's columns, and so on."""

    state: State
    model: Model
    loss: Loss
    alpha: float
