"""A batch's matrix as Newton's method reads it: mostly by columns, and without the GIL.

Coefficients are flat, entry `j * n_outputs + k` being column j's for output k. Predictions have a
row per output. The fit's team divides each product among its threads.
"""

from functools import partial

import numpy as np

from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk, ssyrk

from ..kernels.common cimport Indices, Patch, Watch, add_to, at, push
from ..kernels.simd cimport real, stored
from ..kernels.team cimport Task, boundary
from ..objective.loss cimport Curvature

from ..kernels import costs
from ..kernels.threads import current_team, parallel_map

cdef double MERGE_COST = costs.MERGE
# Columns that cost more than this are split among threads by rows, at the price of merging sums.
cdef double LONG_LINE = 100 * costs.MERGE
cdef double COPY_COST = costs.TILE_COPY, FLOP_COST = costs.MULTIPLY_ADD
# Up to this order the whole product is faster than half of it, since BLAS does not pack it.
cdef int SMALL_ORDER = 32


cdef inline void _clear(double* values, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    memset(values + start, 0, sizeof(double) * (stop - start))


def _add_upper(const real[:, ::1] part, double[:, ::1] total):
    cdef Py_ssize_t a, b
    for a in range(part.shape[0]):
        for b in range(a, part.shape[0]):
            total[a, b] += part[a, b]


cdef class Design(Task):
    """Products with the columns of listed entries; each storage format has a subclass.

    Attributes
    ----------
    has_intercept
        Whether the last column is all ones.
    everything
        All entries.
    sample
        The rows that `gram` reads; the square roots of the others' weights are zero.
    """

    def __init__(self, matrix, Py_ssize_t n_outputs, bint has_intercept, Watch watch):
        self.matrix = matrix
        self.describe(matrix.shape[0], matrix.shape[1], n_outputs, has_intercept, watch)
        cdef Py_ssize_t[:, ::1] lists = np.empty((2, self.n_columns * n_outputs), np.intp)
        self.lines, self.entries = lists[0], lists[1]
        self.all_lines = np.arange(self.n_columns, dtype=np.intp)
        self.values = np.empty(self.n_columns * n_outputs)
        self.starts, self.spare = np.empty(n_outputs + 2, np.intp), np.empty((0, 0))
        if n_outputs > 1:
            self.columns = Indices(self.n_columns * n_outputs)
            self.by_line = np.empty((self.n_columns, n_outputs))

    cdef int describe(
        self, Py_ssize_t n_rows, Py_ssize_t n_columns, Py_ssize_t n_outputs, bint has_intercept,
        Watch watch,
    ) except -1:
        self.n_rows, self.n_columns, self.n_outputs = n_rows, n_columns, n_outputs
        self.has_intercept, self.watch, self.team = has_intercept, watch, current_team()
        self.sample, self.everything = Indices(n_rows, True), Indices(n_columns * n_outputs, True)
        return 0

    cdef int matvec(
        self, const double[::1] coef, Indices entries, double[:, ::1] out
    ) except -1 nogil:
        """Set out to the predictions of the listed entries."""
        if self.goes_jointly(entries):
            self.by_line[:self.columns.size, :] = 0
            self.exchange(entries, <double*>&coef[0], True)
            return self.multiply_jointly(out, True)
        # A list of all entries comes from a step, which has few zeros to skip.
        if entries.size == self.n_columns and self.n_outputs == 1 and not entries.is_range:
            self.starts[0], self.starts[1] = 0, self.n_columns
            return self.multiply(self.all_lines, <double*>&coef[0], out, True, self.cost(entries))
        self.sort(entries, coef, True)
        cdef const Py_ssize_t[::1] lines = self.lines[:self.starts[self.n_outputs]]
        return self.multiply(lines, &self.values[0], out, True, self.lines_cost(lines))

    cdef int rmatvec(self, double[:, ::1] V, Indices entries, double[::1] out) except -1 nogil:
        """Set the listed entries of out to those of X' V."""
        if self.goes_jointly(entries):
            self.multiply_jointly(V, False)
            self.exchange(entries, &out[0], False)
            return 0
        return self.by_entries(V, entries, out)

    cdef int square_sums(
        self, double[:, ::1] weights, Indices entries, double[::1] out
    ) except -1 nogil:
        """Set the listed entries of out to their columns' weighted sums of squares."""
        self.is_joint, self.is_squared = False, True
        return self.by_entries(weights, entries, out)

    cdef int moments(
        self, double[:, ::1] weights, Indices entries, double[::1] sums, double[::1] squares
    ) except -1 nogil:
        """Do `rmatvec` and `square_sums`."""
        self.rmatvec(weights, entries, sums)
        return self.square_sums(weights, entries, squares)

    cdef int hessian_product(
        self, Curvature curvature, const double[::1] v, Indices given, Indices wanted,
        double[:, ::1] scratch, double[::1] out,
    ) except -1 nogil:
        """Set the wanted entries of out to X' H X times the given entries of v."""
        self.matvec(v, given, scratch)
        curvature.multiply(scratch)
        return self.rmatvec(scratch, wanted, out)

    cdef int by_entries(self, double[:, ::1] V, Indices entries, double[::1] out) except -1 nogil:
        cdef Py_ssize_t i
        if entries.size == self.n_columns and self.n_outputs == 1:
            self.starts[0], self.starts[1] = 0, self.n_columns
            return self.multiply(self.all_lines, &out[0], V, False, self.cost(entries))
        self.sort(entries, out, False)
        cdef const Py_ssize_t[::1] lines = self.lines[:entries.size]
        self.multiply(lines, &self.values[0], V, False, self.lines_cost(lines))
        for i in range(entries.size):
            out[self.entries[i]] = self.values[i]
        return 0

    cdef int multiply(
        self, const Py_ssize_t[::1] lines, double* by_entry, double[:, ::1] along, bint sums_lines,
        double cost,
    ) except -1 nogil:
        """With A these columns: along = A by_entry if `sums_lines`, else by_entry = A' along."""
        cdef Py_ssize_t part, n_parts, size = 0, width = self.n_outputs if self.is_joint else 1
        self.splits_rows = cost >= LONG_LINE * lines.shape[0] and not self.is_squared
        # Threads that split the index of summation each need a buffer for their partial sums.
        if self.splits_rows != sums_lines:
            size = self.n_outputs * self.n_rows if sums_lines else lines.shape[0] * width
        n_parts = self.team.count_parts(cost, sizeof(double) * size)
        n_parts = <Py_ssize_t>min(<double>n_parts, 1 + cost / (MERGE_COST * size + 1))
        if n_parts > 1 and (self.spare.shape[0] < n_parts - 1 or self.spare.shape[1] < size):
            with gil:
                n_spare = max(n_parts - 1, self.spare.shape[0])
                self.spare = np.empty((n_spare, max(size, self.spare.shape[1], 1)))
        self.listed, self.by_entry, self.along = lines, by_entry, along
        self.listed_cost, self.sums_lines = cost, sums_lines
        self.team.execute(self, n_parts, cost)
        if size:
            for part in range(n_parts - 1):
                add_to(&along[0, 0] if sums_lines else by_entry, &self.spare[part, 0], size)
        return self.watch.spend(cost)

    cdef void run(self, Py_ssize_t part, Py_ssize_t n_parts) noexcept nogil:
        cdef Patch piece, patch = Patch(0, self.listed.shape[0], 0, self.n_rows)
        cdef Py_ssize_t i, k, width = self.n_outputs if self.is_joint else 1
        cdef double* along = &self.along[0, 0]
        cdef double* by_entry = self.by_entry
        if self.splits_rows:
            patch.start = boundary(self.n_rows, part, n_parts)
            patch.stop = boundary(self.n_rows, part + 1, n_parts)
            by_entry = &self.spare[part - 1, 0] if part and not self.sums_lines else by_entry
        else:
            patch.first = self.first_line(part, n_parts)
            patch.last = self.first_line(part + 1, n_parts)
            along = &self.spare[part - 1, 0] if part and self.sums_lines else along
        if self.sums_lines:
            for k in range(self.n_outputs):
                _clear(along + k * self.n_rows, patch.start, patch.stop)
        else:
            _clear(by_entry, patch.first * width, patch.last * width)
        if self.is_joint:
            self.joint_product(patch, by_entry, along)
            return
        piece = patch
        for k in range(self.n_outputs):
            piece.first = max(self.starts[k], patch.first)
            piece.last = max(min(self.starts[k + 1], patch.last), piece.first)
            if not self.is_squared:
                self.line_product(piece, by_entry, along + k * self.n_rows)
                continue
            for i in range(piece.first, piece.last):
                by_entry[i] = self.square_sum(self.listed[i], along + k * self.n_rows)

    cdef Py_ssize_t first_line(self, Py_ssize_t part, Py_ssize_t n_parts) noexcept nogil:
        """Return the first of the listed lines that falls to a part."""
        return boundary(self.listed.shape[0], part, n_parts)

    cdef void sort(self, Indices entries, const double[::1] coef, bint skips_zeros) noexcept nogil:
        """List the entries with their columns and values by output, from `starts[output]` on."""
        cdef Py_ssize_t i, e, k, place = 0, n_outputs = self.n_outputs
        self.starts[:] = 0
        if n_outputs == 1:
            for i in range(entries.size):
                e = at(entries, i)
                self.entries[place], self.lines[place], self.values[place] = e, e, coef[e]
                place += not skips_zeros or coef[e] != 0
            self.starts[1] = place
            return
        for i in range(entries.size):
            e = at(entries, i)
            self.starts[e % n_outputs + 2] += not skips_zeros or coef[e] != 0
        for k in range(n_outputs):
            self.starts[k + 2] += self.starts[k + 1]
        for i in range(entries.size):
            e = at(entries, i)
            if not skips_zeros or coef[e] != 0:
                place = self.starts[e % n_outputs + 1]
                self.starts[e % n_outputs + 1] = place + 1
                self.entries[place], self.lines[place] = e, e // n_outputs
                self.values[place] = coef[e]

    cdef bint goes_jointly(self, Indices entries) noexcept nogil:
        """List the entries' columns, and return whether to multiply all their outputs at once."""
        cdef Py_ssize_t i, e, first = 0, stop = 0
        cdef double apart = 0, jointly = 0, column_cost = 0
        self.is_joint = self.is_squared = False
        if self.n_outputs < self.joint_passes() or self.n_outputs == 1 or entries.size == 0:
            return False
        self.columns.size = 0
        for i in range(entries.size):
            e = at(entries, i)
            if not first <= e < stop:
                push(self.columns, e // self.n_outputs)
                first = self.columns.items[self.columns.size - 1] * self.n_outputs
                stop = first + self.n_outputs
                column_cost = self.line_cost(first // self.n_outputs)
                jointly += column_cost
            apart += column_cost
        self.is_joint = (
            self.columns.size <= self.n_columns and apart >= self.joint_passes() * jointly
        )
        return self.is_joint

    cdef void exchange(self, Indices entries, double* coef, bint is_given) noexcept nogil:
        """Copy the listed entries from `coef` to `by_line` if `is_given`, else back."""
        cdef Py_ssize_t i, k, place = 0, first = self.columns.items[0] * self.n_outputs
        for i in range(entries.size):
            if not first <= at(entries, i) < first + self.n_outputs:
                place += 1
                first = self.columns.items[place] * self.n_outputs
            k = at(entries, i) - first
            if is_given:
                self.by_line[place, k] = coef[first + k]
            else:
                coef[first + k] = self.by_line[place, k]

    cdef int multiply_jointly(self, double[:, ::1] along, bint sums_lines) except -1 nogil:
        cdef const Py_ssize_t[::1] lines = self.columns.items[:self.columns.size]
        cdef double cost = self.joint_passes() * self.lines_cost(lines)
        return self.multiply(lines, &self.by_line[0, 0], along, sums_lines, cost)

    cdef void joint_product(self, Patch patch, double* by_line, double* along) noexcept nogil:
        """Do `line_product` for all outputs."""

    cdef double joint_passes(self) noexcept nogil:
        """Return the time of a product for all outputs, over that for one."""
        return self.n_outputs

    cdef double cost(self, Indices entries) noexcept nogil:
        """Return the time of `matvec` or `rmatvec`."""

    cdef double gram_cost(self, Indices entries, double share) noexcept nogil:
        """Return the time of `gram`, if the `sample` has this share of the rows."""

    cdef double row_gram_cost(self, Indices entries) noexcept nogil:
        """Return the time of `add_row_gram`."""

    cdef double line_cost(self, Py_ssize_t line) noexcept nogil:
        """Return the time to read a column."""

    cdef double lines_cost(self, const Py_ssize_t[::1] lines) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(lines.shape[0]):
            total += self.line_cost(lines[i])
        return total

    cdef void line_product(self, Patch patch, double* by_line, double* along) noexcept nogil:
        """For the patch's columns A: along += A by_line if `sums_lines`, else by_line += A' along.

        The patch counts columns by their places in `listed`.
        """

    cdef double square_sum(self, Py_ssize_t line, const double* weights) noexcept nogil:
        """Return a column's weighted sum of squares."""

    cdef int gram(
        self, const Py_ssize_t[::1] lines, const Py_ssize_t[::1] outputs, double[:, ::1] roots,
        bint single, double[:, ::1] out,
    ) except -1 nogil:
        """Set out's upper triangle to B' B; column j of B is X[:, lines[j]] * roots[outputs[j]].

        `single` allows single precision, for which the roots must be of moderate size.
        """

    cdef int sparing_gram(
        self, const Py_ssize_t[::1] lines, const Py_ssize_t[::1] outputs, double[:, ::1] roots,
        bint single, double[:, ::1] out,
    ) except -1 nogil:
        """Do `gram` for the first row of `roots`, on the rows where that is not zero."""
        cdef Py_ssize_t i, size = 0
        for i in range(self.n_rows):
            size += roots[0, i] != 0
        if size < self.n_rows:
            with gil:
                self.sample.items = np.asarray(roots[0]).nonzero()[0]
            self.sample.is_range, self.sample.size = False, size
        self.gram(lines, outputs, roots, single, out)
        self.sample.is_range, self.sample.size = True, self.n_rows
        return 0

    cdef int parallel_gram(
        self, const Py_ssize_t[::1] lines, const Py_ssize_t[::1] outputs, double[:, ::1] roots,
        bint single, Py_ssize_t n_rows, double cost, double[:, ::1] out,
    ) except -1:
        """Do `gram` by a storage's `add_gram_of_rows`, on a slice of `n_rows` per thread."""
        cdef Py_ssize_t order = lines.shape[0]
        dtype, whole = np.dtype(np.float32 if single else float), np.asarray(out)
        clear_upper(out, order)
        add_rows = partial(self.add_gram_of_rows, lines, outputs, roots)

        def task(rows):
            total = np.zeros((order, order), dtype) if single or rows.start else whole
            add_rows(rows.start, rows.stop, total, Watch(self.watch.clock))
            return total

        divisible = cost - MERGE_COST * order * order
        for total in parallel_map(task, n_rows, divisible, dtype.itemsize * order * (order + TILE)):
            if total is not whole:
                _add_upper(total, out)
        return self.watch.spend(cost)

    cdef int add_row_gram(
        self, Indices entries, const double[::1] weights, double[:, ::1] out
    ) except -1 nogil:
        """Add A diag(weights) A' to out's upper triangle; entries rise, weights share a sign."""

    def runs(self):
        """Return for each column the first of its run: neighbours that share no row, as dummies."""
        return np.arange(self.n_columns, dtype=np.intp)

    def shares(self):
        """Return the share of the rows in which each column has an entry."""
        return np.ones(self.n_columns)

    def row_gram(self):
        """Return the upper triangle of X X'."""
        cdef double[:, ::1] out = np.zeros((self.n_rows, self.n_rows))
        cdef double[::1] ones = np.ones(self.n_columns)
        with nogil:
            self.add_row_gram(self.everything, ones, out)
        return np.asarray(out)

    def weighted_gram(self, lines, outputs, roots):
        """Return `gram` in double precision."""
        out = np.zeros((len(lines), len(lines)))
        self.gram(lines, outputs, roots, False, out)
        return out


cdef void add_gram(
    stored[:, ::1] tile, Py_ssize_t n_lines, Py_ssize_t length, bint of_lines, double factor,
    stored[:, ::1] out
) noexcept nogil:
    """Add a multiple of T T' if `of_lines`, else of T' T, to the upper triangle of out.

    T is a corner of the tile. The lower triangle may change too.
    """
    cdef int order = n_lines if of_lines else length, depth = length if of_lines else n_lines
    cdef int tile_step = tile.shape[1], out_step = out.strides[0] // sizeof(stored)
    cdef stored one = 1, weight = factor
    cdef char* form = b"T" if of_lines else b"N"
    if order == 0 or depth == 0:
        return
    # Naming the far corners lets a build with bounds checks see all that BLAS will touch.
    one += 0 * (&tile[n_lines - 1, length - 1] == &out[order - 1, order - 1])
    if stored is float:
        ssyrk(
            b"L", form, &order, &depth, &weight, &tile[0, 0], &tile_step, &one, &out[0, 0],
            &out_step
        )
    elif of_lines and order <= SMALL_ORDER:
        dgemm(
            b"T", b"N", &order, &order, &depth, &weight, &tile[0, 0], &tile_step, &tile[0, 0],
            &tile_step, &one, &out[0, 0], &out_step
        )
    else:
        dsyrk(
            b"L", form, &order, &depth, &weight, &tile[0, 0], &tile_step, &one, &out[0, 0],
            &out_step
        )


cdef double tiles_cost(double order, double depth) noexcept nogil:
    """Return the time to copy `order` lines of some depth and form their Gram matrix."""
    return order * depth * (COPY_COST + FLOP_COST * (order + SMALL_ORDER) / 2)


cdef void clear_upper(double[:, ::1] out, Py_ssize_t order) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(order):
        memset(&out[i, i], 0, sizeof(double) * (order - i))
