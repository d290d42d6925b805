"""A Newton system with an unknown per row, for one output: I + H^1/2 A D A' H^1/2.

A is the batch, H its rows' curvatures, and D a weight per column. D is zero off the support, which
makes the system cheap, as in the SSNAL method of Li, Sun and Toh (2018).
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from ...kernels.common cimport Indices, push
from ...kernels.pointwise cimport Curvature
from ..designs.base cimport Design
from . cimport cholesky

# Subtracting a term this many times heavier than the lightest would cost too many digits.
cdef double HEAVY = 1e4
# Keeps H invertible where a row has no weight or no curvature.
cdef double LEAST_ROOT = 1e-100


@cython.final
cdef class RowGram:
    """G = A diag(weights) A', which follows its weights, and a factor of I + H^1/2 G H^1/2."""

    def __init__(self, Design design):
        n_rows, size = design.n_rows, design.n_columns
        self.design, self.stale, self.listed = design, Indices(size + 1), Indices(size)
        self.gram, self.factor = np.zeros((n_rows, n_rows)), np.empty((n_rows, n_rows))
        self.weights, self.change = np.zeros(size), np.empty(size)
        self.roots, self.scratch = np.empty(n_rows), np.empty(n_rows)

    cdef int update(self, const double[::1] wanted, double tolerance) except -1 nogil:
        """Update G for each weight off by over a relative `tolerance`; copy it into `factor`."""
        cdef Py_ssize_t i, e, sign, n_stale = 0, n_wanted = 0
        cdef double lightest = INFINITY, heaviest = 0
        cdef const double[::1] weights = self.weights
        cdef Py_ssize_t[::1] stale = self.stale.items
        for e in range(wanted.shape[0]):
            stale[n_stale] = e
            n_stale += fabs(wanted[e] - weights[e]) > tolerance * wanted[e]
            n_wanted += wanted[e] != 0
        for i in range(n_stale):
            heaviest = max(heaviest, weights[stale[i]] - wanted[stale[i]])
        if heaviest:
            for e in range(wanted.shape[0]):
                lightest = min(lightest, wanted[e] + (wanted[e] == 0) * heaviest)
        if heaviest and (n_stale > n_wanted or heaviest > HEAVY * lightest):
            self.gram[:, :] = 0
            self.weights[:] = 0
            return self.update(wanted, tolerance)
        for sign in range(1, -2, -2):
            self.listed.size = 0
            for i in range(n_stale):
                e = stale[i]
                if sign * (wanted[e] - weights[e]) > 0:
                    push(self.listed, e)
                    self.change[e], self.weights[e] = wanted[e] - weights[e], wanted[e]
            self.design.add_row_gram(self.listed, self.change, self.gram)
        self.factor[:, :] = self.gram
        return 0

    cdef int factorize(self, Curvature curvature) except -1 nogil:
        """Factorise, taking for G whatever `factor` holds."""
        cdef Py_ssize_t a, b, n_rows = self.design.n_rows
        for a in range(n_rows):
            self.roots[a] = max(sqrt(curvature.diagonals[0, a]), LEAST_ROOT)
        for a in range(n_rows):
            for b in range(a, n_rows):
                self.factor[a, b] *= self.roots[a] * self.roots[b]
            self.factor[a, a] += 1
        cholesky.factorize(self.factor, n_rows, 0, self.scratch)
        return self.design.watch.spend(cholesky.factor_cost(n_rows))

    cdef void solve(self, double[::1] v) noexcept nogil:
        """Multiply v by the inverse of H^-1 + G."""
        cdef Py_ssize_t i
        for i in range(v.shape[0]):
            v[i] *= self.roots[i]
        cholesky.solve(self.factor, v.shape[0], v)
        for i in range(v.shape[0]):
            v[i] *= self.roots[i]
