"""A batch of a basis, as the product A T of a sparse matrix by columns and a small one.

Its expansion would have a number per row for every function of a curve, where A has two per curve.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..runtime.numbers import Array
from .sparse import SparseMatrix


class FactoredMatrix:
    """What a batch needs of a `Matrix`. `terms` has the term of each column; -1 for a curve's."""

    def __init__(self, hats: SparseMatrix, table: Any, terms: Array) -> None:
        self.hats, self.table, self.terms = hats, sparse.csc_array(table), terms
        self.shape = hats.shape[0], table.shape[1]

    def read_cost(self) -> float:
        return self.hats.read_cost()

    def matvec(self, coef: Array) -> Array:
        return self.hats.matvec(self.table @ coef)

    def rmatvec(self, V: Array) -> Array:
        return np.asarray(self.table.T @ self.hats.rmatvec(V))

    def square_sums(self, V: Array) -> Array:
        """Interpolate the squares between the nodes, which overstates a curve's."""
        return np.asarray(self.table.power(2).T @ self.hats.rmatvec(V))

    def spread(self, lines: Array, outputs: Array) -> tuple[Array, Array, Any]:
        """Write some columns of A T as A[:, nodes] @ S; return the nodes, their outputs, and S."""
        part, n_nodes = self.table[:, lines].tocoo(), self.table.shape[0]
        keys, places = np.unique(outputs[part.col] * n_nodes + part.row, return_inverse=True)
        table = sparse.csr_array((part.data, (places, part.col)), shape=(len(keys), len(lines)))
        return keys % n_nodes, keys // n_nodes, table
