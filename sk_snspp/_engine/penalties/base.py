"""What the engine asks of a penalty. Coefficients have a row per feature, a column per output."""

from typing import Protocol, Self

from ..common import Array


class PenaltyHessian(Protocol):
    """The Hessian C of a penalty where it is smooth, plus a multiple of the identity.

    On the entries that it leaves free, the prox has the Jacobian (I + step C)^-1.
    """

    @property
    def diagonal(self) -> Array: ...

    @property
    def is_diagonal(self) -> bool: ...

    def apply(self, V: Array) -> Array: ...

    def add_to(self, matrix: Array, entries: tuple[Array, Array]) -> None:
        """Add the block that belongs to the listed entries."""


class Penalty(Protocol):
    """A closed convex function of the coefficients, with its strength."""

    def value(self, coef: Array) -> float: ...

    def prox(self, point: Array, step: float) -> Array: ...

    def free(self, coef: Array) -> Array:
        """Mark the entries in which the penalty is smooth at `coef`."""

    def hessian(self, coef: Array, features: Array, damping: float) -> PenaltyHessian:
        """Return the Hessian at `coef` in the given features, plus `damping` times the identity."""

    def subgradient(self, coef: Array, gradient: Array) -> Array:
        """Return the shortest element of `gradient` plus the subdifferential."""

    def sides(self, coef: Array, subgradient: Array) -> Array:
        """Return the sign that each entry must keep, going downhill, to meet no kink; 0 if any."""

    def dual_norm(self, gradient: Array) -> Array:
        """Return the size of `gradient` per feature; one at zero stays there up to `threshold`."""

    @property
    def threshold(self) -> Array:
        """The strength of the sparse part, per feature."""

    @property
    def ridge(self) -> Array:
        """The strength of the quadratic part, per feature."""

    @property
    def unpenalized(self) -> Array:
        """Whether a feature is free of charge; then the dual has no point to offer."""

    def dual_candidates(self, gradient: Array, noise: Array) -> list[tuple[float, float]]:
        """List factors that make `gradient` dual feasible, each with the conjugate there.

        `noise` is each feature's rounding error, which does not count as a violation.
        """

    def take(self, features: Array) -> Self: ...

    def times(self, strength: float) -> Self: ...

    def rescaled(self, factor: Array | float) -> Self:
        """Return the penalty of `coef * factor` as a function of `coef`."""

    def with_intercept(self, n_features: int) -> Self:
        """Append a row of coefficients that is neither penalised nor constrained."""
