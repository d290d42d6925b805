"""The matrix of a semismooth Newton iteration."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..clock import Clock
from ..design import Matrix
from ..losses import Curvature
from ..penalties import PenaltyHessian
from ..threads import chunks, sum_out
from ..common import Array

# The time of a multiplication in a Gram matrix, in units of reading one dense entry.
GRAM_FLOP = 0.1
_BLOCK = 2**19


class Orthant(NamedTuple):
    """The steps x with side * (origin + x) >= 0; a side of zero leaves an entry unbounded."""

    origin: Array
    side: Array

    def project(self, x: Array) -> Array:
        return np.where(self.side * (self.origin + x) < 0, -self.origin, x)


@dataclass(frozen=True, eq=False)
class NewtonSystem:
    """The matrix A' H A + R on some columns A of a batch.

    H is the loss's curvature, and R the penalty's Hessian with the proximal term. `free` marks
    the unknowns; like all vectors here it has a row per column of A and a column per output.
    """

    X: Matrix
    columns: Array
    free: Array
    curvature: Curvature
    ridge: PenaltyHessian

    def multiply(self, V: Array) -> Array:
        predictions = self.curvature.apply(self.X.matvec(V, self.columns))
        return self.X.rmatvec(predictions, self.columns) + self.ridge.apply(V)

    @cached_property
    def diagonal(self) -> Array:
        weights = np.ascontiguousarray(self.curvature.diagonal.T)
        squares = [self.X.moments(w, 0, columns=self.columns)[:, 1] for w in weights]
        return np.stack(squares, axis=1) + self.ridge.diagonal

    def matrix(self, entries: tuple[Array, Array], dtype: type, clock: Clock) -> Array:
        """Form the matrix of some entries, with products in the given precision."""
        (positions, outputs), (d, p) = entries, self.curvature
        n_rows, order, columns = self.X.shape[0], len(positions), self.columns[positions]
        # Normalised and clipped, the roots stay clear of overflow and of slow subnormal numbers.
        top, least = float(d.max()) or 1.0, np.sqrt(np.finfo(dtype).tiny)
        roots = np.sqrt(np.maximum(d.T / top, least)).astype(dtype)

        def accumulate(part: slice) -> Array:
            gram: Array = np.zeros((order, order), dtype)
            for rows in chunks(part, max(_BLOCK / order, order, 256)):
                block = self.X.block(rows, columns).astype(dtype, copy=False)
                if p is None:
                    block *= roots[:, rows]
                    gram += block @ block.T
                else:
                    block *= roots[outputs, rows]
                    for output in np.unique(outputs):
                        own = (outputs == output).nonzero()[0]
                        gram[np.ix_(own, own)] += (same := block[own]) @ same.T
                    block *= np.sqrt(np.maximum(p[rows].T, least)).astype(dtype)[outputs]
                    gram -= block @ block.T
                if clock.expired:
                    break
            return gram

        gram = sum_out(accumulate, n_rows, GRAM_FLOP * n_rows * order**2)
        matrix = np.multiply(gram, top, dtype=float)
        self.ridge.add_to(matrix, entries)
        return matrix

    def row_matrix(self, clock: Clock) -> Array:
        """Form I + H^1/2 A R^-1 A' H^1/2, for a single output and a diagonal R."""
        n_rows, root = self.X.shape[0], np.sqrt(self.curvature.d)

        def accumulate(part: slice) -> Array:
            gram = np.zeros((n_rows, n_rows))
            for piece in chunks(part, max(_BLOCK / n_rows, 512)):
                block = self.X.block(slice(0, n_rows), self.columns[piece])
                block = block / np.sqrt(self.ridge.diagonal[piece])
                gram += block.T @ block
                if clock.expired:
                    break
            return gram

        matrix = sum_out(accumulate, len(self.columns), GRAM_FLOP * len(self.columns) * n_rows**2)
        matrix *= root
        matrix *= root.T
        matrix.flat[:: n_rows + 1] += 1
        return matrix
