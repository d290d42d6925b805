"""A batch's matrix as Newton's method reads it: by columns, and without the GIL.

Coefficients are flat, entry `j * n_outputs + k` being column j's for output k. Predictions have a
row per output. A product that is worth several threads takes the GIL to share itself out.
"""

import numpy as np

from ...kernels.common cimport Indices, Watch, at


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
        self.values = np.empty(self.n_columns * n_outputs)
        self.starts = np.empty(n_outputs + 2, np.intp)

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
        self.sort(entries, coef, True)
        out[:, :] = 0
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

    cdef void square_sums(
        self, double[:, ::1] weights, Indices entries, double[::1] out
    ) noexcept nogil:
        """Set the listed entries of out to their columns' weighted sums of squares."""
        cdef Py_ssize_t i, e
        for i in range(entries.size):
            e = at(entries, i)
            out[e] = self.square_sum(e // self.n_outputs, weights[e % self.n_outputs])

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

    cdef double cost(self, Indices entries) noexcept nogil:
        """Return the time of `matvec` or `rmatvec`."""

    cdef double gram_cost(self, Indices entries) noexcept nogil:
        """Return the time of `gram`."""

    cdef double row_gram_cost(self, Indices entries) noexcept nogil:
        """Return the time of `add_row_gram`."""

    cdef double lines_cost(self, const Py_ssize_t[::1] lines) noexcept nogil:
        """Return the time to read some columns."""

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
