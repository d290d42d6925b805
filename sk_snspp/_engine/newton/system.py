"""The matrix of a semismooth Newton iteration."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..clock import Clock
from ..common import Array, indices
from ..losses import Curvature
from ..matrices import Matrix
from ..matrices.base import BLOCK, dense_gram_work
from ..penalties import PenaltyHessian
from ..threads import chunks, sum_out

Preconditioner = Callable[[Array], Array]


class Orthant(NamedTuple):
    """The steps x with side * (origin + x) >= 0; a side of zero leaves an entry unbounded."""

    origin: Array
    side: Array

    def project(self, x: Array) -> Array:
        return np.where(self.side * (self.origin + x) < 0, -self.origin, x)


@dataclass(frozen=True, eq=False)
class NewtonSystem:
    """The matrix A' H A + R on some columns A of a batch, which stand for `features`.

    H is the loss's curvature, and R the penalty's Hessian with the proximal term. `free` marks
    the unknowns; like all vectors here it has a row per column of A and a column per output.
    """

    X: Matrix
    columns: Array
    features: Array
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

    def jacobi(self, V: Array) -> Array:
        return V / self.diagonal

    @property
    def keys(self) -> Array:
        """Number the entries alike in all systems of a fit."""
        n_outputs = self.free.shape[1]
        return self.features[:, None] * n_outputs + indices(n_outputs)

    def matrix(self, entries: tuple[Array, Array], dtype: type, clock: Clock) -> Array:
        """Form the upper triangle of some entries' matrix, multiplying in the given precision."""
        (positions, outputs), (d, p) = entries, self.curvature
        columns, top = self.columns[positions], float(d.max()) or 1.0

        def gram(weights: Array, which: Array | slice) -> Array:
            # Normalised and clipped, the roots stay clear of overflow and of slow subnormals.
            roots = np.sqrt(np.maximum(weights.T / top, np.finfo(dtype).tiny ** 0.5))
            product = self.X.gram(columns[which], roots.astype(dtype, "C"), outputs[which], clock)
            return np.multiply(product, top, dtype=float)

        if p is None:
            matrix = gram(d, slice(None))
        else:
            # An output's own block is formed apart: as a difference it would lose its digits.
            matrix, diagonal = -gram(d * p, slice(None)), self.curvature.diagonal
            for output in np.unique(outputs):
                own = (outputs == output).nonzero()[0]
                matrix[np.ix_(own, own)] = gram(diagonal, own)
        self.ridge.add_to(matrix, entries)
        return matrix

    def row_matrix(self, clock: Clock) -> Array:
        """Form I + H^1/2 A R^-1 A' H^1/2, for a single output and a diagonal R."""
        n_rows, root = self.X.shape[0], np.sqrt(self.curvature.d)

        def accumulate(part: slice) -> Array:
            gram = np.zeros((n_rows, n_rows))
            for piece in chunks(part, max(BLOCK / n_rows, 512)):
                block = self.X.block(slice(0, n_rows), self.columns[piece])
                block = block / np.sqrt(self.ridge.diagonal[piece])
                gram += block.T @ block
                if clock.expired:
                    break
            return gram

        matrix = sum_out(
            accumulate,
            len(self.columns),
            dense_gram_work(n_rows, len(self.columns)),
            8 * (2 * n_rows**2 + BLOCK),
        )
        matrix *= root
        matrix *= root.T
        matrix.flat[:: n_rows + 1] += 1
        return matrix
