"""Direct solves of a Newton system, and the reuse of their factors."""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import blas, lapack

from ..clock import Clock
from ..common import EPS, Array
from ..kernels.active_set import descend
from .system import NewtonSystem, Orthant, Preconditioner

# The share of the diagonal that is added to cover the rounding errors of single precision.
_SINGLE_LIFT = 1e-5
# The share of its unknowns that a system must have in common with a factor to reuse it.
_LEAST_OVERLAP = 0.8
# A larger factorisation could not be interrupted for about a second.
_MAX_ORDER = 4000


def largest_order(budget: float) -> int:
    """Return the most unknowns that a factorisation, with its four matrices, can take on."""
    return min(int((max(budget, 0) / 32) ** 0.5), _MAX_ORDER)


class Factor(NamedTuple):
    """The Cholesky factor of a system's matrix, with that matrix's diagonal.

    `entries` lists the unknowns in the factor's order, and `keys` names them across systems.
    """

    lower: Array
    diagonal: Array
    entries: tuple[Array, Array]
    keys: Array

    @classmethod
    def of(cls, system: NewtonSystem, orthant: Orthant, single: bool, clock: Clock) -> Self:
        # Entries that are near their bound go last, where pinning them is cheap.
        positions, outputs = system.free.nonzero()
        room = np.where(orthant.side == 0, np.inf, np.abs(orthant.origin))
        ranking = np.argsort(-room[positions, outputs], kind="stable")
        entries = positions[ranking], outputs[ranking]
        matrix = system.matrix(entries, np.float32 if single else np.float64, clock)
        lower = _factorize(matrix, _SINGLE_LIFT if single else 0.0)
        return cls(lower, matrix.diagonal().copy(), entries, system.keys[entries])

    def solve(self, rhs: Array, orthant: Orthant) -> Array:
        entries, solution = self.entries, np.zeros(rhs.shape)
        bounds = orthant.origin[entries], orthant.side[entries]
        solution[entries] = descend(self.lower.T, rhs[entries], *bounds)
        return solution

    def needs_double(self, rhs: Array, solution: Array) -> bool:
        """Whether a solution lies much in directions so flat that single precision hides them."""
        hidden = _SINGLE_LIFT * (self.diagonal @ solution[self.entries] ** 2)
        return bool(hidden > 0.2 * np.vdot(rhs, solution))

    def preconditioner(self, system: NewtonSystem) -> Preconditioner | None:
        """Rescale it to a system with much the same unknowns; the others get their diagonal."""
        free = np.flatnonzero(system.free)
        _, old, new = np.intersect1d(self.keys, system.keys.flat[free], True, return_indices=True)
        if len(old) < _LEAST_OVERLAP * max(len(free), len(self.keys)):
            return None
        shared = free[new]

        def precondition(V: Array) -> Array:
            stretch = np.sqrt(self.diagonal[old] / system.diagonal.flat[shared])
            padded = np.zeros(len(self.keys))
            padded[old] = stretch * V.flat[shared]
            halfway = blas.dtrsv(self.lower, padded, lower=True)
            result = system.jacobi(V)
            result.flat[shared] = (
                stretch * blas.dtrsv(self.lower, halfway, lower=True, trans=1)[old]
            )
            return result

        return precondition


def solve_by_rows(system: NewtonSystem, rhs: Array, clock: Clock) -> Array:
    """Apply Woodbury's identity, which leaves a system with an unknown per row."""
    X, columns, ridge = system.X, system.columns, system.ridge.diagonal
    root = np.sqrt(system.curvature.d)
    lower = _factorize(system.row_matrix(clock), 0.0)
    dual, _ = lapack.dpotrs(lower, root * X.matvec(rhs / ridge, columns), lower=True)
    return (rhs - X.rmatvec(root * dual, columns)) / ridge


def _factorize(matrix: Array, lift: float) -> Array:
    """Factorise a semi-definite matrix from its upper triangle, lifting the diagonal as needed."""
    while True:
        matrix.flat[:: len(matrix) + 1] *= 1 + lift
        lower, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
        if not failed or lift > 1:
            return lower
        lift = 100 * max(lift, EPS)
