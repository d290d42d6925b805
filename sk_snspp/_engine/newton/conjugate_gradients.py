"""Conjugate gradients within an orthant, after More and Toraldo's GPCG."""

import numpy as np

from ..clock import Clock
from ..common import Array
from .system import NewtonSystem, Orthant, Preconditioner


class ConjugateGradients:
    """Lowers x' M x / 2 - rhs' x from x = 0 without forming M, in at most `limit` products."""

    def __init__(self, system: NewtonSystem, orthant: Orthant, limit: int, clock: Clock) -> None:
        self._system, self._orthant, self._limit, self._clock = system, orthant, limit, clock
        self.n_products = 0

    @property
    def exhausted(self) -> bool:
        return self.n_products >= self._limit or self._clock.expired

    def solve(self, rhs: Array, rtol: float, precondition: Preconditioner) -> Array:
        """Alternate between iterating on a face of the orthant and moving to a better face."""
        origin, side = self._orthant
        x, residual = np.zeros(rhs.shape), rhs
        goal = rtol * rtol * np.vdot(rhs, precondition(rhs))
        while not self.exhausted:
            face = self._system.free & ~((origin + x == 0) & (side * residual < 0))
            step, product = self._iterate_on_face(x, residual, face, precondition, goal)
            if not step.any():
                break
            x, product = self._advance(x, residual, step, product)
            if not product.any():
                # No projected step helps, which a factorisation can mend.
                self.n_products = max(self.n_products, self._limit)
            residual = residual - product
        return x

    def _multiply(self, V: Array) -> Array:
        self.n_products += 1
        return self._system.multiply(V)

    def _iterate_on_face(
        self, x: Array, residual: Array, face: Array, precondition: Preconditioner, goal: float
    ) -> tuple[Array, Array]:
        """Return a step and its product; stop early once it is outside and gains little."""
        origin, side = self._orthant
        step, remaining = np.zeros(x.shape), residual.copy()
        direction = face * precondition(face * remaining)
        size, best_gain = np.vdot(remaining, direction), 0.0
        while size > goal and not self.exhausted:
            product = self._multiply(direction)
            length = size / np.vdot(direction, product)
            step += length * direction
            remaining -= length * product
            best_gain = max(best_gain, length * size)
            if length * size < 0.1 * best_gain and (side * (origin + x + step) < 0).any():
                break
            preconditioned = face * precondition(face * remaining)
            size, previous = np.vdot(remaining, preconditioned), size
            direction = preconditioned + size / previous * direction
        return step, residual - remaining

    def _advance(
        self, x: Array, residual: Array, step: Array, product: Array
    ) -> tuple[Array, Array]:
        """Backtrack along the projected step; return the new x and the product of the move."""
        length = 1.0
        while not self._clock.expired and length > 1e-6:
            straight = x + length * step
            projected = self._orthant.project(straight)
            if np.array_equal(projected, straight):
                return straight, length * product
            move = projected - x
            moved_product = self._multiply(move)
            if np.vdot(move, residual - moved_product / 2) > 0:
                return projected, moved_product
            length /= 3
        return x, 0 * product
