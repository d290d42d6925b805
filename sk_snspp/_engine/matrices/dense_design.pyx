"""A dense batch: a copy by columns, or rows of X that are read in place."""

import numpy as np

cimport cython
from libc.math cimport copysign, fabs, sqrt

from ..kernels.common cimport Indices, Patch, Watch, at
from ..kernels.simd cimport cloned, real, squares_double, squares_float, stored, sum_of
from ..kernels.team cimport boundary
from . cimport dense_loops
from .design cimport TILE, Design, add_gram, clear_upper, tiles_cost

from ..kernels import costs

# A pass for all outputs costs about as much as this many for one.
cdef double JOINT_ENTRIES = 4
# A Gram matrix that is too small for two threads is formed without taking the GIL.
cdef double LARGE_COST = 2 * costs.PYTHON_HANDOVER


cdef cloned _scale(const real[::1] line, double factor, double[::1] out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(line.shape[0]):
        out[i] = factor * line[i]


cdef cloned _square_sum(
    const real[:, ::1] M, Py_ssize_t line, const double* weights, double* out
) noexcept nogil:
    if real is float:
        out[0] = squares_float(&M[line, 0], weights, M.shape[1])
    else:
        out[0] = squares_double(&M[line, 0], weights, M.shape[1])


@cython.final
cdef class DenseDesign(Design):
    """Columns in single or double precision."""

    cdef const float[:, ::1] singles
    cdef const double[:, ::1] doubles
    cdef bint is_single
    cdef double read_cost
    cdef double[:, ::1] tile

    def __init__(self, matrix, Py_ssize_t n_outputs, bint has_intercept, Watch watch):
        super().__init__(matrix, n_outputs, has_intercept, watch)
        self.is_single = matrix.dtype == np.float32
        if self.is_single:
            self.singles = matrix.values
        else:
            self.doubles = matrix.values
        is_cached = matrix.nbytes <= costs.CACHE_BYTES
        entry_cost = costs.DENSE_ENTRY if is_cached else costs.UNCACHED_ENTRY
        self.read_cost = costs.LINE + entry_cost * self.n_rows
        self.tile = np.empty((0, TILE))

    cdef double joint_passes(self) noexcept nogil:
        return JOINT_ENTRIES

    cdef void joint_product(self, Patch patch, double* by_line, double* along) noexcept nogil:
        if self.is_single:
            dense_loops.tiled_product(
                self.singles, self.listed, patch, by_line, along, self.n_outputs, self.n_rows, True,
                self.sums_lines
            )
        else:
            dense_loops.tiled_product(
                self.doubles, self.listed, patch, by_line, along, self.n_outputs, self.n_rows, True,
                self.sums_lines
            )

    cdef double cost(self, Indices entries) noexcept nogil:
        cdef double n_passes = min(<double>entries.size, JOINT_ENTRIES * self.n_columns)
        return n_passes * self.read_cost

    cdef double gram_cost(self, Indices entries, double share) noexcept nogil:
        # Picking out rows still loads the others.
        cdef double picking = (1 - share) * self.cost(entries)
        return picking + tiles_cost(entries.size, <Py_ssize_t>(share * self.n_rows))

    cdef double row_gram_cost(self, Indices entries) noexcept nogil:
        return tiles_cost(self.n_rows, entries.size)

    cdef double line_cost(self, Py_ssize_t line) noexcept nogil:
        return self.read_cost

    cdef double lines_cost(self, const Py_ssize_t[::1] lines) noexcept nogil:
        return lines.shape[0] * self.read_cost

    cdef void line_product(self, Patch patch, double* by_line, double* along) noexcept nogil:
        if self.is_single:
            dense_loops.line_product(self.singles, self.listed, patch, by_line, along, self.sums_lines)
        else:
            dense_loops.line_product(self.doubles, self.listed, patch, by_line, along, self.sums_lines)

    cdef double square_sum(self, Py_ssize_t line, const double* weights) noexcept nogil:
        cdef double total
        if self.is_single:
            _square_sum(self.singles, line, weights, &total)
        else:
            _square_sum(self.doubles, line, weights, &total)
        return total

    cdef int gram(
        self, const Py_ssize_t[::1] lines, const Py_ssize_t[::1] outputs, double[:, ::1] roots,
        bint single, double[:, ::1] out,
    ) except -1 nogil:
        cdef Py_ssize_t order = lines.shape[0]
        cdef double cost = tiles_cost(order, self.sample.size)
        if cost < LARGE_COST:
            clear_upper(out, order)
            self.reserve_tile(order)
            _add_rows(self, 0, self.sample.size, lines, outputs, roots, self.tile, out, self.watch)
            return 0
        with gil:
            return self.parallel_gram(lines, outputs, roots, single, self.sample.size, cost, out)

    def add_gram_of_rows(
        self, const Py_ssize_t[::1] lines, const Py_ssize_t[::1] outputs, double[:, ::1] roots,
        Py_ssize_t start, Py_ssize_t stop, stored[:, ::1] out, Watch watch,
    ):
        """Add the terms of the sample's rows `start:stop` to the Gram matrix `out`."""
        cdef stored[:, ::1] tile = np.empty((lines.shape[0], TILE), np.asarray(out).dtype)
        with nogil:
            _add_rows(self, start, stop, lines, outputs, roots, tile, out, watch)

    cdef int add_row_gram(
        self, Indices entries, const double[::1] weights, double[:, ::1] out
    ) except -1 nogil:
        cdef Py_ssize_t i, e, filled = 0
        if self.tile.shape[0] < TILE or self.tile.shape[1] < self.n_rows:
            with gil:
                self.tile = np.empty((max(TILE, self.tile.shape[0]), max(TILE, self.n_rows)))
        for i in range(entries.size):
            e = at(entries, i)
            if self.is_single:
                _scale(self.singles[e], sqrt(fabs(weights[e])), self.tile[filled])
            else:
                _scale(self.doubles[e], sqrt(fabs(weights[e])), self.tile[filled])
            filled += 1
            if filled == TILE or i + 1 == entries.size:
                add_gram(self.tile, filled, self.n_rows, False, copysign(1, weights[e]), out)
                self.watch.spend(tiles_cost(self.n_rows, filled))
                filled = 0
                if self.watch.expired:
                    break
        return 0

    cdef int reserve_tile(self, Py_ssize_t order) except -1 nogil:
        if self.tile.shape[0] < order:
            with gil:
                self.tile = np.empty((2 * order, self.tile.shape[1]))
        return 0


cdef cloned _fill(
    const real[:, ::1] M, const Py_ssize_t[::1] lines, const Py_ssize_t[::1] outputs,
    double[:, ::1] roots, Indices rows, Py_ssize_t start, Py_ssize_t length, stored[:, ::1] tile,
) noexcept nogil:
    cdef Py_ssize_t i, j, row, line, output
    for j in range(lines.shape[0]):
        line, output = lines[j], outputs[j]
        if rows.is_range:
            for i in range(length):
                tile[j, i] = <stored>(M[line, start + i] * roots[output, start + i])
        else:
            for i in range(length):
                row = rows.items[start + i]
                tile[j, i] = <stored>(M[line, row] * roots[output, row])


cdef int _add_rows(
    DenseDesign design, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t[::1] lines,
    const Py_ssize_t[::1] outputs, double[:, ::1] roots, stored[:, ::1] tile, stored[:, ::1] out,
    Watch watch,
) except -1 nogil:
    """Add the Gram matrix of a range of the sample's rows to out."""
    cdef Py_ssize_t length
    while start < stop and not watch.expired:
        length = min(<Py_ssize_t>TILE, stop - start)
        if design.is_single:
            _fill(design.singles, lines, outputs, roots, design.sample, start, length, tile)
        else:
            _fill(design.doubles, lines, outputs, roots, design.sample, start, length, tile)
        add_gram(tile, lines.shape[0], length, True, 1, out)
        watch.spend(tiles_cost(lines.shape[0], length))
        start += length
    return 0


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
            dense_loops.line_product(
                self.singles, self.rows, patch, self.by_row, self.by_entry, self.sums_lines
            )
        else:
            dense_loops.line_product(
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
                _fill_rows(self.singles, self.rows, columns, roots, self.tile)
            else:
                _fill_rows(self.doubles, self.rows, columns, roots, self.tile)
            sign = copysign(1, weights[columns[0]])
            add_gram(self.tile, self.n_rows, columns.shape[0], True, sign, out)
            self.watch.spend(tiles_cost(self.n_rows, columns.shape[0]))
            start += TILE
        return 0


cdef void _fill_rows(
    const real[:, ::1] M, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns,
    const double* roots, double[:, ::1] tile,
) noexcept nogil:
    cdef Py_ssize_t i, k, row
    for i in range(rows.shape[0]):
        row = rows[i]
        for k in range(columns.shape[0]):
            tile[i, k] = M[row, columns[k]] * roots[k]
