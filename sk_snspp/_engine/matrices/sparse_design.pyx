"""A sparse batch, in CSC with sorted 32-bit indices."""

import numpy as np

cimport cython
from libc.stdint cimport int32_t
from libc.string cimport memset

from ..kernels.common cimport Indices, Patch, Watch, add_to, at
from ..kernels.simd cimport cloned, real, stored, wide_double_int32_t
from ..kernels.team cimport Task, Team, boundary
from ..objective.loss cimport Curvature, multiply_row
from . cimport sparse_loops
from .design cimport TILE, Design, add_gram, tiles_cost
from .lines cimport add_outer

from ..kernels import costs

cdef double ENTRY_COST = costs.SPARSE_ENTRY, LINE_COST = costs.LINE
cdef double SORT_COST = costs.SORT, PAIR_COST = costs.SPARSE_PAIR
# The number of rows from which `unevenness` is estimated.
cdef Py_ssize_t N_PROBED = 500
# In a pass for all outputs, each adds this share of a pass for one.
cdef double LANE_SHARE = 0.33
# With more entries per row than this, a copy by rows saves too little.
cdef Py_ssize_t SHORT_ROW = 32
# The batch, its squares, and that copy while it is made.
cdef double BYTES_PER_ENTRY = 32
# Rows that are sorted at a time, so that their entries stay in cache.
cdef Py_ssize_t BAND = 2048
# Rows at a time. One at a time, vector loads would wait for the scalar stores just before them.
cdef Py_ssize_t ROW_BLOCK = 32


cdef inline double _square_sum(
    const real[::1] data, const int32_t[::1] rows, Py_ssize_t start, Py_ssize_t stop,
    const double* weights,
) noexcept nogil:
    cdef Py_ssize_t place
    cdef double even = 0, odd = 0
    for place in range(start, stop - 1, 2):
        even += weights[rows[place]] * data[place] * data[place]
        odd += weights[rows[place + 1]] * data[place + 1] * data[place + 1]
    if (stop - start) & 1:
        even += weights[rows[stop - 1]] * data[stop - 1] * data[stop - 1]
    return even + odd


cdef double pairs_cost(
    double n_stored, Py_ssize_t n_rows, double unevenness, double share
) noexcept nogil:
    """Return the time to form a Gram matrix from the pairs of entries in a share of the rows.

    Half of the sorting is the search for those rows' entries.
    """
    cdef double pairs = unevenness * n_stored / n_rows / 2
    return n_stored * (SORT_COST * (1 + share) / 2 + PAIR_COST * pairs * share)


@cython.final
cdef class SparseDesign(Design):
    """Columns in single or double precision."""

    cdef const float[::1] singles
    cdef const double[::1] doubles
    cdef const int32_t[::1] rows, indptr
    cdef bint is_single, takes_pairs
    # The mean square of the rows' lengths, over the square of their mean.
    cdef double unevenness
    cdef SparseDesign squares
    cdef ShortRows by_rows
    cdef bint has_short_rows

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
        lengths = self.first_lengths()
        self.unevenness = len(lengths) * (lengths @ lengths) / max(lengths.sum(), 1) ** 2
        self.has_short_rows = (
            self.n_columns <= self.n_rows
            and len(data) <= SHORT_ROW * self.n_rows
            and BYTES_PER_ENTRY * len(data) <= self.team.budget
        )

    def first_lengths(self):
        """Count the entries in each of the first few rows."""
        cdef Py_ssize_t j, place
        cdef Py_ssize_t[::1] lengths = np.zeros(min(self.n_rows, N_PROBED), np.intp)
        for j in range(self.n_columns):
            for place in range(self.indptr[j], self.indptr[j + 1]):
                if self.rows[place] >= N_PROBED:
                    break
                lengths[self.rows[place]] += 1
        return np.asarray(lengths)

    def runs(self):
        cdef Py_ssize_t j, place
        cdef int32_t first = 0
        cdef bint overlaps
        cdef Py_ssize_t[::1] runs = np.empty(self.n_columns, np.intp)
        # The last column that had each row.
        cdef int32_t[::1] last = np.full(self.n_rows, -1, np.int32)
        with nogil:
            for j in range(self.n_columns):
                overlaps = False
                for place in range(self.indptr[j], self.indptr[j + 1]):
                    overlaps |= last[self.rows[place]] >= first
                    last[self.rows[place]] = j
                first = j if overlaps else first
                runs[j] = first
        return np.asarray(runs)

    def shares(self):
        return np.diff(self.indptr) / self.n_rows

    cdef double value(self, Py_ssize_t place) noexcept nogil:
        return self.singles[place] if self.is_single else self.doubles[place]

    cdef Py_ssize_t count(self, Py_ssize_t line) noexcept nogil:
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

    cdef double gram_cost(self, Indices entries, double share) noexcept nogil:
        cdef double n_stored = self.n_stored(entries)
        cdef double by_pairs = pairs_cost(n_stored, self.n_rows, self.unevenness, share)
        return min(by_pairs, tiles_cost(entries.size, self.n_rows))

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

    cdef Py_ssize_t first_line(self, Py_ssize_t part, Py_ssize_t n_parts) noexcept nogil:
        """Lines differ in length, so the parts are made to cost alike."""
        cdef Py_ssize_t first = 0
        if part == 0 or part == n_parts:
            return self.listed.shape[0] if part else 0
        cdef double due = self.listed_cost * part / n_parts
        while due > 0 and first < self.listed.shape[0]:
            due -= self.line_cost(self.listed[first])
            first += 1
        return first

    cdef int multiply_jointly(self, double[:, ::1] along, bint sums_lines) except -1 nogil:
        """Its kernel wants a row's outputs side by side, as the matrix's own products have them."""
        cdef const Py_ssize_t[::1] lines = self.columns.items[:self.columns.size]
        with gil:
            columns, by_line = np.asarray(lines), np.asarray(self.by_line[:lines.shape[0]])
            if sums_lines:
                np.asarray(along)[:] = self.matrix.matvec(by_line, columns).T
            else:
                by_row = np.ascontiguousarray(np.asarray(along).T)
                by_line[:] = self.matrix.rmatvec(by_row, columns)
        return self.watch.spend(self.joint_passes() * self.lines_cost(lines))

    cdef int hessian_product(
        self, Curvature curvature, const double[::1] v, Indices given, Indices wanted,
        double[:, ::1] scratch, double[::1] out,
    ) except -1 nogil:
        """`ShortRows` reads all columns, so it serves if the wanted ones have most entries."""
        if not (
            self.has_short_rows
            and self.goes_jointly(wanted)
            and 2 * self.lines_cost(self.columns.items[:self.columns.size])
            > self.lines_cost(self.all_lines)
        ):
            return Design.hessian_product(self, curvature, v, given, wanted, scratch, out)
        if self.by_rows is None:
            with gil:
                cost = 2 * self.cost(self.everything)
                self.by_rows = ShortRows(self.matrix, self.n_outputs, cost, self.team)
        self.by_rows.product(curvature, v, given, wanted, out)
        return self.watch.spend(self.by_rows.cost)

    cdef void line_product(self, Patch patch, double* by_line, double* along) noexcept nogil:
        if self.is_single:
            sparse_loops.line_product(
                self.singles, self.rows, self.indptr, self.listed, patch, by_line, along,
                self.n_rows, self.sums_lines
            )
        else:
            sparse_loops.line_product(
                self.doubles, self.rows, self.indptr, self.listed, patch, by_line, along,
                self.n_rows, self.sums_lines
            )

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

    cdef double square_sum(self, Py_ssize_t line, const double* weights) noexcept nogil:
        cdef Py_ssize_t start = self.indptr[line], stop = self.indptr[line + 1]
        if self.is_single:
            return _square_sum(self.singles, self.rows, start, stop, weights)
        return _square_sum(self.doubles, self.rows, start, stop, weights)

    cdef int gram(
        self, const Py_ssize_t[::1] lines, const Py_ssize_t[::1] outputs, double[:, ::1] roots,
        bint single, double[:, ::1] out,
    ) except -1 nogil:
        cdef double by_pairs = self.lines_pairs_cost(lines)
        cdef double by_tiles = tiles_cost(lines.shape[0], self.n_rows)
        self.takes_pairs = by_pairs < by_tiles
        single = single and not self.takes_pairs
        with gil:
            return self.parallel_gram(
                lines, outputs, roots, single, self.n_rows, min(by_pairs, by_tiles), out
            )

    cdef double lines_pairs_cost(self, const Py_ssize_t[::1] lines) noexcept nogil:
        cdef double n_stored = (self.lines_cost(lines) - LINE_COST * lines.shape[0]) / ENTRY_COST
        return pairs_cost(n_stored, self.n_rows, self.unevenness, 1. * self.sample.size / self.n_rows)

    def add_gram_of_rows(
        self, const Py_ssize_t[::1] lines, const Py_ssize_t[::1] outputs, double[:, ::1] roots,
        Py_ssize_t start, Py_ssize_t stop, stored[:, ::1] out, Watch watch,
    ):
        """Add the terms of rows `start:stop` to the Gram matrix `out`."""
        cdef Py_ssize_t order = lines.shape[0], height = BAND if self.takes_pairs else TILE
        cdef Band band = Band(self, lines, outputs, roots, start)
        cdef stored[:, ::1] tile = np.empty((order * (height == TILE), TILE), np.asarray(out).dtype)
        cdef double cost = min(self.lines_pairs_cost(lines), tiles_cost(order, self.n_rows))
        with nogil:
            while band.stop < stop and not watch.expired:
                band.advance(min(band.stop + height, stop))
                if not self.takes_pairs:
                    _scatter(band, tile)
                    add_gram(tile, order, band.stop - band.start, True, 1, out)
                elif stored is double:
                    band.add_pairs(out)
                watch.spend(cost * height / self.n_rows)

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


@cython.final
cdef class Band:
    """Some columns' values in rows `start:stop`, each times the square root of its row's weight."""

    cdef SparseDesign design
    cdef const Py_ssize_t[::1] lines, outputs
    cdef double[:, ::1] roots
    cdef Py_ssize_t start, stop
    cdef Py_ssize_t[::1] begins, ends
    # The entries by row: where each row begins, and their places and values.
    cdef Py_ssize_t[::1] row_starts
    cdef int32_t[::1] places
    cdef double[::1] weighted

    def __init__(self, SparseDesign design, lines, outputs, roots, Py_ssize_t start):
        self.design, self.lines, self.outputs, self.roots = design, lines, outputs, roots
        self.begins, self.row_starts = np.empty(len(lines), np.intp), np.empty(BAND + 2, np.intp)
        self.ends = np.asarray(design.indptr)[lines].astype(np.intp)
        self.places = np.empty(0, np.int32)
        self.advance(start)

    cdef void advance(self, Py_ssize_t stop) noexcept nogil:
        """Go on to the rows that follow, up to `stop`."""
        cdef Py_ssize_t j, end
        self.start, self.stop = self.stop, stop
        for j in range(self.lines.shape[0]):
            self.begins[j], end = self.ends[j], self.design.indptr[self.lines[j] + 1]
            end = min(end, self.begins[j] + stop - self.start)
            self.ends[j] = sparse_loops.seek(self.design.rows, self.begins[j], end, stop)

    cdef int add_pairs(self, double[:, ::1] out) except -1 nogil:
        """Sort the entries into their rows, and add the products of each row's pairs."""
        cdef Py_ssize_t i, j, a, place, has_weight, n_rows = self.stop - self.start
        cdef const int32_t[::1] rows = self.design.rows
        cdef const double* roots
        self.row_starts[:] = 0
        for j in range(self.lines.shape[0]):
            roots = &self.roots[self.outputs[j], 0]
            for place in range(self.begins[j], self.ends[j]):
                self.row_starts[rows[place] - self.start + 2] += roots[rows[place]] != 0
        for i in range(n_rows):
            self.row_starts[i + 2] += self.row_starts[i + 1]
        # Entries of rows without weight go to a spare place, which avoids a branch.
        cdef Py_ssize_t spare = self.row_starts[n_rows + 1]
        if self.places.shape[0] <= spare:
            with gil:
                self.places = np.empty(2 * spare + 1, np.int32)
                self.weighted = np.empty(self.places.shape[0])
        for j in range(self.lines.shape[0]):
            roots = &self.roots[self.outputs[j], 0]
            for place in range(self.begins[j], self.ends[j]):
                i = rows[place]
                a, has_weight = self.row_starts[i - self.start + 1], roots[i] != 0
                self.row_starts[i - self.start + 1] = a + has_weight
                a = spare + has_weight * (a - spare)
                self.places[a], self.weighted[a] = j, self.design.value(place) * roots[i]
        for i in range(n_rows):
            a = self.row_starts[i]
            add_outer(&self.places[a], &self.weighted[a], self.row_starts[i + 1] - a, out)
        return 0


cdef void _scatter(Band band, stored[:, ::1] tile) noexcept nogil:
    cdef Py_ssize_t j, place, row
    cdef const double* roots
    for j in range(band.lines.shape[0]):
        roots = &band.roots[band.outputs[j], 0]
        memset(&tile[j, 0], 0, sizeof(stored) * TILE)
        for place in range(band.begins[j], band.ends[j]):
            row = band.design.rows[place]
            tile[j, row - band.start] = <stored>(band.design.value(place) * roots[row])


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
        end = min(start + ROW_BLOCK, stop)
        memset(z, 0, sizeof(double) * ROW_BLOCK * width)
        _visit(rows, start, end, z, &rows.vector[0], False)
        for i in range(start, end):
            multiply_row(rows.curvature, i, z + (i - start) * width)
        _visit(rows, start, end, z, sums, True)
        start = end


@cython.final
cdef class ShortRows(Task):
    """X' H X v for several outputs, from a copy by rows of a tall sparse batch.

    By columns, X v is a large array that is scattered to, transposed and gathered from. With few
    entries per row that takes most of the time. Here a row's outputs never leave the cache.
    """

    cdef const double[::1] data
    cdef const int32_t[::1] indices, indptr
    cdef Team team
    cdef Curvature curvature
    cdef double cost
    # The vector, zero outside the given entries; and each thread's sums, then its block's outputs.
    cdef double[::1] vector
    cdef double[:, ::1] sums

    def __init__(self, matrix, Py_ssize_t n_outputs, double cost, Team team):
        data, indices, indptr = matrix.flat_rows()
        self.data, self.cost, self.team = data.astype(float, copy=False), cost, team
        self.indices, self.indptr = [a.astype(np.int32, copy=False) for a in (indices, indptr)]
        self.vector = np.empty(matrix.shape[1] * n_outputs)
        n_parts = team.count_parts(cost, self.vector.nbytes)
        self.sums = np.empty((n_parts, self.vector.shape[0] + ROW_BLOCK * n_outputs))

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
