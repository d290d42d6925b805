"""A batch's matrix as Newton's method reads it: by columns, and without the GIL.

Coefficients are flat, entry `j * n_outputs + k` being column j's for output k. Predictions have a
row per output. A product that is worth several threads takes the GIL to share itself out.
"""

import numpy as np

from ...kernels.common cimport Indices, Watch, at, push


cdef class Design:
    """The products with some entries' columns. A storage completes it.

    Attributes
    ----------
    has_intercept
        Whether the last column is all ones.
    everything
        All entries.
    sample
        The rows that `gram` need look at, since the others' roots are zero.
    """

    def __init__(self, matrix, Py_ssize_t n_outputs, bint has_intercept, Watch watch):
        self.matrix = matrix
        self.describe(matrix.shape[0], matrix.shape[1], n_outputs, has_intercept, watch)
        self.lines, self.entries = np.empty((2, self.n_columns * n_outputs), np.intp)
        self.all_lines = np.arange(self.n_columns, dtype=np.intp)
        self.values = np.empty(self.n_columns * n_outputs)
        self.starts = np.empty(n_outputs + 2, np.intp)
        if n_outputs > 1:
            self.columns = Indices(self.n_columns * n_outputs)
            self.by_line = np.empty((self.n_columns, n_outputs))

    cdef int describe(
        self, Py_ssize_t n_rows, Py_ssize_t n_columns, Py_ssize_t n_outputs, bint has_intercept,
        Watch watch,
    ) except -1:
        self.n_rows, self.n_columns, self.n_outputs = n_rows, n_columns, n_outputs
        self.has_intercept, self.watch = has_intercept, watch
        self.sample, self.everything = Indices(n_rows, True), Indices(n_columns * n_outputs, True)
        return 0

    cdef int matvec(
        self, const double[::1] coef, Indices entries, double[:, ::1] out
    ) except -1 nogil:
        """Set out to the predictions of the listed entries."""
        cdef Py_ssize_t k, start, stop
        cdef double cost
        out[:, :] = 0
        if self.goes_jointly(entries):
            self.by_line[:self.columns.size, :] = 0
            self.exchange(entries, <double*>&coef[0], True)
            return self.multiply_jointly(out, True)
        self.sort(entries, coef, True)
        for k in range(self.n_outputs):
            start, stop = self.starts[k], self.starts[k + 1]
            cost = self.lines_cost(self.lines[start:stop])
            if not is_shared(cost):
                self.line_sum(self.lines[start:stop], self.values[start:stop], out[k])
            else:
                with gil:
                    values = np.asarray(self.values[start:stop])
                    lines = np.asarray(self.lines[start:stop])
                    np.asarray(out)[k] = self.matrix.matvec(values[:, None], lines)[:, 0]
            self.watch.spend(cost)
        return 0

    cdef int rmatvec(self, double[:, ::1] V, Indices entries, double[::1] out) except -1 nogil:
        """Set the listed entries of out to those of X' V."""
        cdef Py_ssize_t i, k, start, stop
        cdef double cost
        if self.goes_jointly(entries):
            self.by_line[:self.columns.size, :] = 0
            self.multiply_jointly(V, False)
            self.exchange(entries, &out[0], False)
            return 0
        if entries.is_range and self.n_outputs == 1 and not is_shared(self.cost(entries)):
            self.line_dots(self.all_lines, V[0], out)
            return self.watch.spend(self.cost(entries))
        self.sort(entries, out, False)
        for k in range(self.n_outputs):
            start, stop = self.starts[k], self.starts[k + 1]
            cost = self.lines_cost(self.lines[start:stop])
            if not is_shared(cost):
                self.line_dots(self.lines[start:stop], V[k], self.values[start:stop])
            else:
                with gil:
                    found = self.matrix.rmatvec(
                        np.asarray(V)[k, :, None], np.asarray(self.lines[start:stop])
                    )
                    np.asarray(self.values)[start:stop] = found[:, 0]
            self.watch.spend(cost)
        for i in range(entries.size):
            out[self.entries[i]] = self.values[i]
        return 0

    cdef int square_sums(
        self, double[:, ::1] weights, Indices entries, double[::1] out
    ) except -1 nogil:
        """Set the listed entries of out to their columns' weighted sums of squares."""
        cdef Py_ssize_t i, e
        for i in range(entries.size):
            e = at(entries, i)
            out[e] = self.square_sum(e // self.n_outputs, weights[e % self.n_outputs])
        return 0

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
        return self.columns.size <= self.n_columns and apart >= self.joint_passes() * jointly

    cdef void exchange(self, Indices entries, double* coef, bint is_given) noexcept nogil:
        """Copy the entries into `by_line`, or back."""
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
        if is_shared(cost):
            Design.joint_product(self, lines, along, sums_lines)
        else:
            self.joint_product(lines, along, sums_lines)
        return self.watch.spend(cost)

    cdef int joint_product(
        self, const Py_ssize_t[::1] lines, double[:, ::1] along, bint sums_lines
    ) except -1 nogil:
        """Add the lines times `by_line` to `along`, or the reverse, by the matrix's threads."""
        with gil:
            columns, by_line = np.asarray(lines), np.asarray(self.by_line[:lines.shape[0]])
            if sums_lines:
                np.asarray(along)[:] = self.matrix.matvec(by_line, columns).T
            else:
                by_row = np.ascontiguousarray(np.asarray(along).T)
                by_line[:] = self.matrix.rmatvec(by_row, columns)
        return 0

    cdef double joint_passes(self) noexcept nogil:
        """Return the time of a product for all outputs, over that for one."""
        return self.n_outputs

    cdef double cost(self, Indices entries) noexcept nogil:
        """Return the time of `matvec` or `rmatvec`."""

    cdef double gram_cost(self, Indices entries) noexcept nogil:
        """Return the time of `gram`."""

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

    cdef void line_dots(
        self, const Py_ssize_t[::1] lines, const double[::1] v, double[::1] out
    ) noexcept nogil:
        """Set out to X[:, lines].T @ v."""

    cdef void line_sum(
        self, const Py_ssize_t[::1] lines, const double[::1] v, double[::1] out
    ) noexcept nogil:
        """Add X[:, lines] @ v to out."""

    cdef double square_sum(self, Py_ssize_t line, const double[::1] weights) noexcept nogil:
        """Return a column's weighted sum of squares."""

    cdef int gram(
        self, const Py_ssize_t[::1] lines, const Py_ssize_t[::1] outputs, double[:, ::1] roots,
        bint single, double[:, ::1] out,
    ) except -1 nogil:
        """Set out's upper triangle to B' B; column j of B is X[:, lines[j]] * roots[outputs[j]].

        `single` allows single precision, for which the roots must be of moderate size.
        """

    cdef int add_row_gram(
        self, Indices entries, const double[::1] weights, double[:, ::1] out
    ) except -1 nogil:
        """Add A diag(weights) A' to out's upper triangle; entries rise, weights share a sign."""

    def weighted_gram(self, lines, outputs, roots):
        """Return `gram` in double precision."""
        out = np.zeros((len(lines), len(lines)))
        self.gram(lines, outputs, roots, False, out)
        return out
