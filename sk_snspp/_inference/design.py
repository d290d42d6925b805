"""The design matrix: every slice of X and product with it, dense or sparse.

The design is Z = [1, X - 1 m'], without the columns that those before them explain. The shifts m
keep a column's mean from swamping its spread. With weights W its triangle is the R of a QR
factorisation, R'R = Z'WZ, which is built up from blocks of rows (Golub and Van Loan, Matrix
Computations, section 6.5). With c contrasts, a row has a c x c weight and Z stands for I_c (x) Z.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._engine.kernels.numbers import Array
from .._engine.matrices import view_of
from .._engine.matrices.base import as_dense
from .._inputs.loading import memory_budget

# A column is aliased if those before it leave less than this share of its length; R's tolerance.
_ALIASED = 1e-7
# The same where half of the digits are gone: in single precision, or in a Gram matrix.
_ROUGHLY_ALIASED = 3e-6
# Beyond this many operations, a tenth of a second, sparse rows are not made dense for a QR.
_MOST_QR_WORK = 5e8
# The arrays of a block's size that are alive at once, times the bytes of an entry.
_BYTES_PER_ENTRY = 8 * 8
# Larger blocks only fall out of the cache.
_MOST_ENTRIES = 2**21


def by_rows(X: Any) -> Any:
    """Return a checked X in a form whose rows can be taken."""
    return view_of(X).for_picking_rows().array


def columns_of(X: Any, columns: Array) -> Any:
    return view_of(X).subset(columns=columns).array


def room_for_rows(X: Any) -> float:
    """Return how many rows like X's fit in the memory budget."""
    return float(memory_budget() / _BYTES_PER_ENTRY * X.shape[0] / max(X.size, X.shape[0]))


def blocks(n_rows: int, width: int) -> Iterator[slice]:
    """Cut rows of this many entries into blocks that respect `working_memory`."""
    step = max(int(min(memory_budget() / _BYTES_PER_ENTRY, _MOST_ENTRIES) / max(width, 1)), 1)
    return (slice(start, start + step) for start in range(0, n_rows, step))


def deviations(X: Any, weights: Array) -> Array:
    """Return the columns' standard deviations, which are exactly zero for constant ones."""
    shares, centred = weights / weights.sum(), _centred(X, weights)[0]
    if sparse.issparse(centred):
        return np.sqrt(np.maximum(shares @ centred.power(2) - (shares @ centred) ** 2, 0))
    return np.sqrt(np.einsum("i,ij,ij->j", shares, centred, centred))


def _centred(X: Any, weights: Array) -> tuple[Any, Array]:
    """Return a shifted copy of X, and the shifts."""
    if not sparse.issparse(X):
        # Taking a row off first leaves a constant column exactly zero.
        centred = np.subtract(X, X[0], dtype=float)
        rest = weights @ centred / weights.sum()
        centred -= rest
        return centred, X[0] + rest
    # A column that is at least half zeros has a mean below its spread, and may stay as it is.
    is_full = np.bincount(X.indices, minlength=X.shape[1]) > X.shape[0] / 2
    shifts = np.zeros(X.shape[1])
    full, shifts[is_full] = _centred(as_dense(X[:, is_full]), weights)
    joined = sparse.hstack([sparse.csr_array(full), X[:, ~is_full]], "csr", float)
    return sparse.csr_array(joined)[:, np.argsort(np.argsort(~is_full, kind="stable"))], shifts


class ModelMatrix:
    """Some columns of X, after any intercept.

    Attributes
    ----------
    places
        Of each column of Z: 0 for the intercept, or one more than its number in X.
    factor
        The triangle under the weights that the design was made with.
    """

    def __init__(self, X: Any, columns: Array, weights: Array, intercept: bool) -> None:
        self._columns, self._has_intercept, self.n_rows = columns, intercept, X.shape[0]
        part, self._shifts = columns_of(X, columns), np.zeros(len(columns))
        if intercept:
            part, self._shifts = _centred(part, weights)
        ones = np.ones((self.n_rows, int(intercept)))
        if sparse.issparse(X):
            self._Z = sparse.csr_array(sparse.hstack([sparse.csr_array(ones), part], "csr", float))
        else:
            self._Z = np.hstack([ones, part])
        roots = np.sqrt(weights)[:, None, None]
        self._by_gram = sparse.issparse(X) and self.n_rows * len(columns) ** 2 > _MOST_QR_WORK
        if self._by_gram:
            factor, kept = _cholesky_in_order(self.gram(roots**2))
        else:
            tolerance = _ROUGHLY_ALIASED if X.dtype == np.float32 else _ALIASED
            factor, kept = _orthogonalized_in_order(self.triangle(roots), tolerance)
        self._kept, self._aliased = kept, np.setdiff1d(np.arange(self._Z.shape[1]), kept)
        self.factor, self._Z = factor[:, kept], self._Z[:, kept]
        self._recipes = solve(self.factor, factor[:, self._aliased])
        self._sizes = np.linalg.norm(factor[:, self._aliased], axis=0) / np.sqrt(weights.sum())
        self.places = np.append(np.zeros(int(intercept), int), columns + 1)[kept]

    def times(self, matrix: Array, rows: Array | slice | None = None) -> Array:
        """Return Z @ matrix, or some of its rows."""
        return np.asarray((self._Z if rows is None else self._Z[rows]) @ matrix)

    def transposed_times(self, matrix: Array) -> Array:
        return np.asarray(self._Z.T @ matrix)

    def whitened(self, roots: Array, inverse: Array, rows: Array | slice) -> Array:
        """Return rows of W^(1/2) Z @ inverse, by row and contrast, where W = roots' roots."""
        parts = [self.times(part, rows) for part in np.split(inverse, roots.shape[1])]
        if len(parts) == 1:
            return np.asarray(roots[rows] * parts[0][:, None])
        return np.asarray(roots[rows] @ np.stack(parts, axis=1))

    def gram(self, weights: Array, Z: Any = None) -> Array:
        """Return Z'WZ."""
        size, Z = weights.shape[1], self._Z if Z is None else Z
        parts = {}
        for a, b in combinations_with_replacement(range(size), 2):
            parts[a, b] = parts[b, a] = as_dense(Z.T @ (sparse.diags_array(weights[:, a, b]) @ Z))
        return np.block([[parts[a, b] for b in range(size)] for a in range(size)])

    def triangle(self, roots: Array) -> Array:
        """Return R, where W = roots' roots."""
        if self._by_gram:
            return np.asarray(linalg.cholesky(self.gram(roots.swapaxes(1, 2) @ roots), False, True))
        if roots.shape[1] > 1 and self.factor.size and 8 * np.prod(self._Z.shape) < memory_budget():
            # A QR would take the cube of the classes. Orthonormal columns lose no digits in a Gram.
            gram = self.gram(roots.swapaxes(1, 2) @ roots, self.times(inverse_of(self.factor)))
            return np.asarray(linalg.cholesky(gram) @ np.kron(np.eye(roots.shape[1]), self.factor))
        width = roots.shape[1] * self._Z.shape[1]
        triangle = np.zeros((width, width))
        for rows in blocks(self.n_rows, roots.shape[1] * width) if width else ():
            block = roots[rows][..., None] * as_dense(self._Z[rows])[:, None, None]
            triangle = np.linalg.qr(np.vstack([triangle, block.reshape(-1, width)]), "r")
        return triangle

    def features(self) -> Any:
        """Return columns for an estimator, which span those of Z but for the intercept."""
        first = int(self._has_intercept)
        if len(self.places) == first:
            # An estimator needs a column, and one of zeros changes nothing.
            return np.zeros((self.n_rows, 1))
        if sparse.issparse(self._Z) and self.n_rows * len(self.places) * 8 > memory_budget():
            return self._Z[:, first:]
        return self.times(inverse_of(self.factor)[:, first:] * abs(self.factor[0, 0]))

    def to_given(self, values: Array) -> Array:
        """Turn Z's coefficients, along the first axis, into those of the columns as given."""
        values = values.copy()
        if self._has_intercept:
            shifts = self._shifts[self._kept[1:] - 1]
            for part in np.split(values, len(values) // len(self.places)):
                part[0] -= shifts @ part[1:]
        return values

    def new_rows(self, X: Any, rows: slice) -> Array:
        """Return Z for other rows; NaN for those that break a tie between the design's columns."""
        Z = view_of(X).subset(rows, self._columns).to_dense() - self._shifts
        Z = np.hstack([np.ones((len(Z), int(self._has_intercept))), Z])
        kept = Z[:, self._kept]
        excess = np.abs(Z[:, self._aliased] - kept @ self._recipes)
        sizes = self._sizes + np.abs(kept) @ np.abs(self._recipes)
        # A single row may be off by far more than the mean square that aliasing goes by.
        kept[(excess > np.sqrt(_ALIASED) * sizes).any(axis=1)] = np.nan
        return np.asarray(kept)


def solve(triangle: Array, values: Array, transposed: bool = False) -> Array:
    """Solve with an upper triangle, which older SciPy cannot if either side is empty."""
    if not values.size:
        return values
    return np.asarray(
        linalg.solve_triangular(triangle, values, int(transposed), check_finite=False)
    )


def inverse_of(triangle: Array) -> Array:
    return solve(triangle, np.eye(len(triangle)))


def _orthogonalized_in_order(columns: Array, tolerance: float) -> tuple[Array, Array]:
    """List the columns that those before them do not explain, and return all in their basis."""
    lengths = np.linalg.norm(columns, axis=0)
    if (np.abs(columns.diagonal()) > tolerance * lengths).all():
        return columns, np.arange(len(columns))
    basis, kept = np.zeros(columns.shape), list[int]()
    for j, rest in enumerate(columns.T):
        # Gram and Schmidt's method is exact to rounding if it is applied twice.
        for _ in range(2):
            rest = rest - basis[: len(kept)] @ rest @ basis[: len(kept)]
        if (length := np.linalg.norm(rest)) > tolerance * lengths[j]:
            basis[len(kept)] = rest / length
            kept.append(j)
    return basis[: len(kept)] @ columns, np.array(kept, np.intp)


def _cholesky_in_order(gram: Array) -> tuple[Array, Array]:
    """Do the same from the columns' Gram matrix, which is overwritten."""
    kept = list[int]()
    for j, square in enumerate(gram.diagonal().copy()):
        rank = len(kept)
        rest = gram[j, j:] - gram[:rank, j] @ gram[:rank, j:]
        if rest[0] > _ROUGHLY_ALIASED**2 * square:
            gram[rank, :j], gram[rank, j:] = 0, rest / np.sqrt(rest[0])
            kept.append(j)
    return gram[: len(kept)], np.array(kept, np.intp)
