"""A dense batch that is read in place from the rows of X, without a copy."""

import numpy as np

cimport cython
from libc.math cimport copysign, fabs, sqrt

from ...kernels cimport dense
from ...kernels.common cimport Indices, Patch, Watch
from ...kernels.simd cimport real, sum_of
from ...runtime.team cimport boundary
from .base cimport Design
from .tiles cimport TILE, add_gram, tiles_cost

from ...runtime import costs


@cython.final
cdef class RowDesign(Design):
    """Some rows of a matrix, times a factor per column, and any intercept's column of ones.

    It has just what `ByRows` needs: one output, and products with all entries at once.
    """

    cdef const float[:, ::1] singles
    cdef const double[:, ::1] doubles
    cdef const Py_ssize_t[::1] rows
    cdef const double[::1] factor
    cdef bint is_single, is_scaled
    cdef Py_ssize_t n_features
    cdef double product_cost
    cdef double* by_row
    cdef double[:, ::1] tile

    def __init__(self, matrix, rows, factor, bint has_intercept, Watch watch):
        self.matrix, self.rows, self.factor = matrix, rows, factor
        self.n_features, self.is_scaled = matrix.shape[1], factor is not None
        self.describe(len(rows), self.n_features + has_intercept, 1, has_intercept, watch)
        self.is_single = matrix.dtype == np.float32
        if self.is_single:
            self.singles = matrix.values
        else:
            self.doubles = matrix.values
        self.product_cost = costs.UNCACHED_ENTRY * self.n_rows * self.n_features
        self.values, self.tile = np.empty(self.n_features), np.empty((self.n_rows, TILE))

    cdef int matvec(
        self, const double[::1] coef, Indices entries, double[:, ::1] out
    ) except -1 nogil:
        cdef Py_ssize_t i, j
        for j in range(self.n_features):
            self.values[j] = coef[j] * self.factor[j] if self.is_scaled else coef[j]
        out[:, :] = 0
        self.multiply_rows(&out[0, 0], &self.values[0], False)
        if self.has_intercept:
            for i in range(self.n_rows):
                out[0, i] += coef[self.n_features]
        return 0

    cdef int rmatvec(self, double[:, ::1] V, Indices entries, double[::1] out) except -1 nogil:
        cdef Py_ssize_t j
        out[:] = 0
        self.multiply_rows(&V[0, 0], &out[0], True)
        if self.is_scaled:
            for j in range(self.n_features):
                out[j] *= self.factor[j]
        if self.has_intercept:
            out[self.n_features] = sum_of(&V[0, 0], self.n_rows)
        return 0

    cdef int multiply_rows(self, double* by_row, double* by_feature, bint sums) except -1 nogil:
        """With A the rows: by_feature += A' by_row if `sums`, else by_row += A by_feature."""
        self.by_row, self.by_entry, self.sums_lines = by_row, by_feature, sums
        self.team.execute(self, self.team.count_parts(self.product_cost, 0), self.product_cost)
        return self.watch.spend(self.product_cost)

    cdef void run(self, Py_ssize_t part, Py_ssize_t n_parts) noexcept nogil:
        cdef Py_ssize_t size = self.n_features if self.sums_lines else self.n_rows
        cdef Py_ssize_t a = boundary(size, part, n_parts), b = boundary(size, part + 1, n_parts)
        cdef Patch patch = Patch(a, b, 0, self.n_features)
        if self.sums_lines:
            patch = Patch(0, self.n_rows, a, b)
        if self.is_single:
            dense.line_product(
                self.singles, self.rows, patch, self.by_row, self.by_entry, self.sums_lines
            )
        else:
            dense.line_product(
                self.doubles, self.rows, patch, self.by_row, self.by_entry, self.sums_lines
            )

    cdef int add_row_gram(
        self, Indices entries, const double[::1] weights, double[:, ::1] out
    ) except -1 nogil:
        cdef Py_ssize_t a, b, k, start = 0, stop = entries.size
        cdef Py_ssize_t[::1] columns
        cdef double sign
        cdef double roots[TILE]
        if stop and entries.items[stop - 1] == self.n_features:
            stop -= 1
            for a in range(self.n_rows):
                for b in range(a, self.n_rows):
                    out[a, b] += weights[self.n_features]
        while start < stop and not self.watch.expired:
            columns = entries.items[start:min(start + TILE, stop)]
            for k in range(columns.shape[0]):
                roots[k] = sqrt(fabs(weights[columns[k]]))
                roots[k] *= self.factor[columns[k]] if self.is_scaled else 1
            if self.is_single:
                _fill(self.singles, self.rows, columns, roots, self.tile)
            else:
                _fill(self.doubles, self.rows, columns, roots, self.tile)
            sign = copysign(1, weights[columns[0]])
            add_gram(self.tile, self.n_rows, columns.shape[0], True, sign, out)
            self.watch.spend(tiles_cost(self.n_rows, columns.shape[0]))
            start += TILE
        return 0


cdef void _fill(
    const real[:, ::1] M, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns,
    const double* roots, double[:, ::1] tile,
) noexcept nogil:
    cdef Py_ssize_t i, k, row
    for i in range(rows.shape[0]):
        row = rows[i]
        for k in range(columns.shape[0]):
            tile[i, k] = M[row, columns[k]] * roots[k]
