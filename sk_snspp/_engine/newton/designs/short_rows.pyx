"""X' H X v for several outputs, from a copy by rows of a tall sparse batch.

By columns, X v is a large array that is scattered to, transposed and gathered from. With few
entries per row that takes most of the time. Here a row's outputs never leave the cache.
"""

import numpy as np

cimport cython
from libc.string cimport memset

from ...kernels.common cimport add_to, at
from ...kernels.pointwise cimport multiply_row
from ...kernels.simd cimport cloned, wide_double_int32_t
from ...runtime.team cimport boundary

# Rows at a time. One at a time, vector loads would wait for the scalar stores just before them.
cdef Py_ssize_t BLOCK = 32


cdef inline void _visit(
    ShortRows rows, Py_ssize_t start, Py_ssize_t stop, double* z, double* by_column, bint adds
) noexcept nogil:
    """Add these rows times `by_column` to z; or if `adds`, their transpose times z to that."""
    cdef Py_ssize_t i, first, width = rows.curvature.diagonals.shape[0]
    cdef const double* data = &rows.data[0]
    cdef const int32_t* indices = &rows.indices[0]
    for i in range(start, stop):
        first = rows.indptr[i]
        wide_double_int32_t(
            data + first, indices + first, rows.indptr[i + 1] - first, z + (i - start) * width,
            by_column, width, adds
        )


cdef cloned _add_rows(
    ShortRows rows, Py_ssize_t start, Py_ssize_t stop, double* sums, double* z
) noexcept nogil:
    cdef Py_ssize_t i, end, width = rows.curvature.diagonals.shape[0]
    while start < stop:
        end = min(start + BLOCK, stop)
        memset(z, 0, sizeof(double) * BLOCK * width)
        _visit(rows, start, end, z, &rows.vector[0], False)
        for i in range(start, end):
            multiply_row(rows.curvature, i, z + (i - start) * width)
        _visit(rows, start, end, z, sums, True)
        start = end


@cython.final
cdef class ShortRows(Task):
    """Takes a `SparseMatrix`, and the `cost` of a product."""

    def __init__(self, matrix, Py_ssize_t n_outputs, double cost, Team team):
        data, indices, indptr = matrix.flat_rows()
        self.data, self.cost, self.team = data.astype(float, copy=False), cost, team
        self.indices, self.indptr = [a.astype(np.int32, copy=False) for a in (indices, indptr)]
        self.vector = np.empty(matrix.shape[1] * n_outputs)
        n_parts = team.count_parts(cost, self.vector.nbytes)
        self.sums = np.empty((n_parts, self.vector.shape[0] + BLOCK * n_outputs))

    cdef int product(
        self, Curvature curvature, const double[::1] v, Indices given, Indices wanted,
        double[::1] out,
    ) except -1 nogil:
        """Set the wanted entries of out to X' H X times the given entries of v."""
        cdef Py_ssize_t i, part
        with gil:
            self.curvature = curvature
        self.vector[:] = 0
        for i in range(given.size):
            self.vector[at(given, i)] = v[at(given, i)]
        self.team.execute(self, self.sums.shape[0], self.cost)
        for part in range(1, self.sums.shape[0]):
            add_to(&self.sums[0, 0], &self.sums[part, 0], self.vector.shape[0])
        for i in range(wanted.size):
            out[at(wanted, i)] = self.sums[0, at(wanted, i)]
        return 0

    cdef void run(self, Py_ssize_t part, Py_ssize_t n_parts) noexcept nogil:
        cdef Py_ssize_t n_rows = self.indptr.shape[0] - 1
        self.sums[part, :] = 0
        _add_rows(
            self, boundary(n_rows, part, n_parts), boundary(n_rows, part + 1, n_parts),
            &self.sums[part, 0], &self.sums[part, self.vector.shape[0]]
        )
