"""A sparse batch, in CSC with sorted 32-bit indices."""

import numpy as np

cimport cython
from libc.stdint cimport int32_t

from ...kernels cimport sparse
from ...kernels.common cimport Indices, Watch, at
from ...kernels.simd cimport real
from .base cimport Design
from .tiles cimport TILE, add_gram, clear_upper, tiles_cost

# Nanoseconds per stored entry of a product, per column, and to sort an entry into its row.
cdef double ENTRY_COST = 0.5, LINE_COST = 6, SORT_COST = 6
# Nanoseconds per pair of entries in a row.
cdef double PAIR_COST = 1.2
# The rows that show how uneven their lengths are.
cdef Py_ssize_t N_PROBED = 500
# In a pass for all outputs, each adds this share of a pass for one.
cdef double LANE_SHARE = 0.33
# Rows that are sorted at a time, so that their entries stay in cache.
cdef Py_ssize_t BAND = 2048


cdef inline double _square_sum(
    const real[::1] data, const int32_t[::1] rows, Py_ssize_t start, Py_ssize_t stop,
    const double[::1] weights,
) noexcept nogil:
    cdef Py_ssize_t place
    cdef double even = 0, odd = 0
    for place in range(start, stop - 1, 2):
        even += weights[rows[place]] * data[place] * data[place]
        odd += weights[rows[place + 1]] * data[place + 1] * data[place + 1]
    if (stop - start) & 1:
        even += weights[rows[stop - 1]] * data[stop - 1] * data[stop - 1]
    return even + odd


@cython.final
cdef class SparseDesign(Design):
    """Columns in single or double precision."""

    cdef const float[::1] singles
    cdef const double[::1] doubles
    cdef const int32_t[::1] rows, indptr
    cdef bint is_single
    # The mean square of the rows' lengths, over the square of their mean.
    cdef double unevenness
    cdef SparseDesign squares
    # A band's entries by row: where each row begins, and their places and weighted values.
    cdef Py_ssize_t[::1] cursors, row_starts
    cdef int32_t[::1] places
    cdef double[::1] weighted
    cdef double[:, ::1] tile

    def __init__(self, matrix, Py_ssize_t n_outputs, bint has_intercept, Watch watch):
        super().__init__(matrix, n_outputs, has_intercept, watch)
        data, rows, indptr = matrix.arrays
        self.rows = rows.astype(np.int32, copy=False)
        self.indptr = indptr.astype(np.int32, copy=False)
        self.is_single = matrix.dtype == np.float32
        if self.is_single:
            self.singles = data
        else:
            self.doubles = data
        lengths = np.bincount(rows[rows < N_PROBED], minlength=min(self.n_rows, N_PROBED))
        self.unevenness = len(lengths) * (lengths @ lengths) / max(lengths.sum(), 1) ** 2
        self.cursors, self.row_starts = np.empty(0, np.intp), np.empty(BAND + 2, np.intp)
        self.places, self.tile = np.empty(0, np.int32), np.empty((0, TILE))

    cdef inline double value(self, Py_ssize_t place) noexcept nogil:
        return self.singles[place] if self.is_single else self.doubles[place]

    cdef inline Py_ssize_t count(self, Py_ssize_t line) noexcept nogil:
        return self.indptr[line + 1] - self.indptr[line]

    cdef double n_stored(self, Indices entries) noexcept nogil:
        cdef Py_ssize_t i, total = 0
        if entries.size == self.n_columns * self.n_outputs:
            return <double>self.indptr[self.n_columns] * self.n_outputs
        for i in range(entries.size):
            total += self.count(at(entries, i) // self.n_outputs)
        return total

    cdef double cost(self, Indices entries) noexcept nogil:
        cdef double apart = LINE_COST * entries.size + ENTRY_COST * self.n_stored(entries)
        cdef double whole = LINE_COST * self.n_columns + ENTRY_COST * self.indptr[self.n_columns]
        return min(apart, self.joint_passes() * whole)

    cdef double joint_passes(self) noexcept nogil:
        return 1 + LANE_SHARE * self.n_outputs

    cdef double pairs_cost(self, double n_stored) noexcept nogil:
        return n_stored * (SORT_COST + PAIR_COST * self.unevenness * n_stored / self.n_rows / 2)

    cdef double gram_cost(self, Indices entries) noexcept nogil:
        return min(self.pairs_cost(self.n_stored(entries)), tiles_cost(entries.size, self.n_rows))

    cdef double row_gram_cost(self, Indices entries) noexcept nogil:
        cdef Py_ssize_t i
        cdef double pairs = 0
        for i in range(entries.size):
            pairs += (<double>self.count(at(entries, i))) ** 2 / 2
        return PAIR_COST * pairs + self.cost(entries)

    cdef double line_cost(self, Py_ssize_t line) noexcept nogil:
        return LINE_COST + ENTRY_COST * self.count(line)

    cdef double lines_cost(self, const Py_ssize_t[::1] lines) noexcept nogil:
        cdef Py_ssize_t i, total = 0
        for i in range(lines.shape[0]):
            total += self.count(lines[i])
        return LINE_COST * lines.shape[0] + ENTRY_COST * total

    cdef void line_dots(
        self, const Py_ssize_t[::1] lines, const double[::1] v, double[::1] out
    ) noexcept nogil:
        out[:] = 0
        if self.is_single:
            sparse.line_dots(self.singles, self.rows, self.indptr, lines, 1, v, out)
        else:
            sparse.line_dots(self.doubles, self.rows, self.indptr, lines, 1, v, out)

    cdef void line_sum(
        self, const Py_ssize_t[::1] lines, const double[::1] v, double[::1] out
    ) noexcept nogil:
        if self.is_single:
            sparse.line_sum(self.singles, self.rows, self.indptr, lines, 1, v, out)
        else:
            sparse.line_sum(self.doubles, self.rows, self.indptr, lines, 1, v, out)

    cdef int square_sums(
        self, double[:, ::1] weights, Indices entries, double[::1] out
    ) except -1 nogil:
        """For many outputs it is a product with the squared matrix."""
        if not self.goes_jointly(entries):
            return Design.square_sums(self, weights, entries, out)
        with gil:
            self.squares = self.squares or SparseDesign(
                self.matrix.squared(), self.n_outputs, self.has_intercept, self.watch
            )
        return self.squares.rmatvec(weights, entries, out)

    cdef double square_sum(self, Py_ssize_t line, const double[::1] weights) noexcept nogil:
        cdef Py_ssize_t start = self.indptr[line], stop = self.indptr[line + 1]
        if self.is_single:
            return _square_sum(self.singles, self.rows, start, stop, weights)
        return _square_sum(self.doubles, self.rows, start, stop, weights)

    cdef int gram(
        self, const Py_ssize_t[::1] lines, const Py_ssize_t[::1] outputs, double[:, ::1] roots,
        bint single, double[:, ::1] out,
    ) except -1 nogil:
        cdef Py_ssize_t j, stop, start = 0, order = lines.shape[0], n_stored = 0
        if self.cursors.shape[0] < order:
            with gil:
                self.cursors = np.empty(2 * order, np.intp)
        for j in range(order):
            self.cursors[j] = self.indptr[lines[j]]
            n_stored += self.count(lines[j])
        cdef double by_pairs = self.pairs_cost(n_stored), by_tiles = tiles_cost(order, self.n_rows)
        clear_upper(out, order)
        while start < self.n_rows and not self.watch.expired:
            stop = min(start + (BAND if by_pairs < by_tiles else TILE), self.n_rows)
            if by_pairs < by_tiles:
                self.add_pairs(lines, outputs, roots, start, stop, out)
            else:
                self.add_tile(lines, outputs, roots, start, stop, out)
            self.watch.spend(min(by_pairs, by_tiles) * (stop - start) / self.n_rows)
            start = stop
        return 0

    cdef inline Py_ssize_t band_end(
        self, Py_ssize_t place, Py_ssize_t line, Py_ssize_t stop
    ) noexcept nogil:
        """Return the first place in a column, from `place` on, whose row is not before `stop`."""
        cdef Py_ssize_t middle, end = min(<Py_ssize_t>self.indptr[line + 1], place + BAND)
        while place < end:
            middle = (place + end) // 2
            if self.rows[middle] < stop:
                place = middle + 1
            else:
                end = middle
        return place

    cdef int add_tile(
        self, const Py_ssize_t[::1] lines, const Py_ssize_t[::1] outputs, double[:, ::1] roots,
        Py_ssize_t start, Py_ssize_t stop, double[:, ::1] out,
    ) except -1 nogil:
        cdef Py_ssize_t j, place, end, order = lines.shape[0]
        if self.tile.shape[0] < order:
            with gil:
                self.tile = np.empty((2 * order, TILE))
        self.tile[:order, :] = 0
        for j in range(order):
            end = self.band_end(self.cursors[j], lines[j], stop)
            for place in range(self.cursors[j], end):
                self.tile[j, self.rows[place] - start] = (
                    self.value(place) * roots[outputs[j], self.rows[place]]
                )
            self.cursors[j] = end
        add_gram(self.tile, order, stop - start, True, 1, out)
        return 0

    cdef int add_pairs(
        self, const Py_ssize_t[::1] lines, const Py_ssize_t[::1] outputs, double[:, ::1] roots,
        Py_ssize_t start, Py_ssize_t stop, double[:, ::1] out,
    ) except -1 nogil:
        """Sort a band's entries into their rows, and add the products of each row's pairs."""
        cdef Py_ssize_t i, j, a, b, place, end, n_rows = stop - start
        cdef double value
        self.row_starts[:] = 0
        for j in range(lines.shape[0]):
            for place in range(self.cursors[j], self.band_end(self.cursors[j], lines[j], stop)):
                self.row_starts[self.rows[place] - start + 2] += (
                    roots[outputs[j], self.rows[place]] != 0
                )
        for i in range(n_rows):
            self.row_starts[i + 2] += self.row_starts[i + 1]
        if self.places.shape[0] < self.row_starts[n_rows + 1]:
            with gil:
                self.places = np.empty(2 * self.row_starts[n_rows + 1], np.int32)
                self.weighted = np.empty(self.places.shape[0])
        for j in range(lines.shape[0]):
            end = self.band_end(self.cursors[j], lines[j], stop)
            for place in range(self.cursors[j], end):
                i = self.rows[place]
                if roots[outputs[j], i] != 0:
                    a = self.row_starts[i - start + 1]
                    self.row_starts[i - start + 1] = a + 1
                    self.places[a], self.weighted[a] = j, self.value(place) * roots[outputs[j], i]
            self.cursors[j] = end
        for i in range(n_rows):
            end = self.row_starts[i + 1]
            for a in range(self.row_starts[i], end):
                j, value = self.places[a], self.weighted[a]
                for b in range(a, end):
                    out[j, self.places[b]] += value * self.weighted[b]
        return 0

    cdef int add_row_gram(
        self, Indices entries, const double[::1] weights, double[:, ::1] out
    ) except -1 nogil:
        cdef Py_ssize_t i, e, a, b
        cdef double value
        for i in range(entries.size):
            e = at(entries, i)
            for a in range(self.indptr[e], self.indptr[e + 1]):
                value = weights[e] * self.value(a)
                for b in range(a, self.indptr[e + 1]):
                    out[self.rows[a], self.rows[b]] += value * self.value(b)
            self.watch.spend(PAIR_COST * (<double>self.count(e)) ** 2 / 2)
            if self.watch.expired:
                break
        return 0
