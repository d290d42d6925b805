"""A sparse batch that is read in place, from the rows of CSR; it has one output.

That spares a copy, a product with the Hessian reads each row once, and a Gram matrix only the rows
that it keeps. It also keeps to the cache however many rows there are. But every product reads all
columns, whatever entries are listed.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from ..kernels.common cimport Indices, Watch, add_to, at
from ..kernels.simd cimport index, real
from ..kernels.team cimport boundary
from ..objective.loss cimport Curvature
from .design cimport Design, tiles_cost
from .lines cimport add_line, add_outer, line_dot

from ..kernels import costs
from .sparse_design import SparseDesign

cdef double SORT_COST = costs.SORT, PAIR_COST = costs.SPARSE_PAIR

# A row's entries in some columns: their `places` and `values`. `place` is -1 for other columns.
cdef struct Picked:
    const int32_t* place
    int32_t* places
    double* values
# What a pass_rows does with a row x, which ends with a one for the intercept, and its number r:
#     no `n_powers`:  r = x'coef
#     one:            sums += r x, times x'coef if there is a `coef`
#     two:            sums += r (x, x^2), side by side
cdef struct Pass:
    const double* coef
    double* by_row
    int n_powers


@cython.final
cdef class InPlaceDesign(Design):
    """Takes a matrix by rows, and a `Selection` of all its columns; only full ones have a centre."""

    cdef const unsigned char[::1] data, indices, indptr
    cdef bint is_single, is_long, is_binary, is_sorted
    cdef const double[::1] center, factor
    cdef const Py_ssize_t[::1] counts, neighbours
    cdef object selection
    cdef Py_ssize_t n_features
    cdef double pass_cost, unevenness
    # The pass in progress. Each thread has a row of `spare` for its sums, the intercept's last.
    cdef Pass job

    def __init__(self, matrix, selection, Watch watch):
        self.matrix, self.selection, self.n_features = matrix, selection, matrix.shape[1]
        self.center = np.append(selection.center, 0)
        self.factor = np.append(selection.factor, 1)
        self.describe(matrix.shape[0], self.n_features + selection.intercept, 1, selection.intercept, watch)
        data, indices, indptr = matrix.arrays
        self.data, self.indices, self.indptr = [a.view(np.uint8) for a in matrix.arrays]
        self.is_single, self.is_long = data.itemsize == 4, indices.itemsize == 8
        counts, self.neighbours, self.is_binary, self.is_sorted = _survey(
            data, indices, indptr, self.n_features
        )
        self.counts = np.append(counts, self.n_rows)
        lengths = np.diff(indptr).astype(float)
        self.unevenness = self.n_rows * (lengths @ lengths) / max(lengths.sum(), 1) ** 2
        self.pass_cost = matrix.read_cost() + costs.LINE * self.n_rows
        self.values = np.empty(self.n_features + 1)
        n_parts = self.team.count_parts(self.pass_cost, 2 * sizeof(double) * self.n_features)
        self.spare = np.empty((n_parts, 2 * (self.n_features + 1)))

    cdef int matvec(
        self, const double[::1] coef, Indices entries, double[:, ::1] out
    ) except -1 nogil:
        cdef const double* values = self.scaled(coef, entries)
        cdef Py_ssize_t j
        for j in range(self.n_features):
            if values[j] != 0:
                return self.read(Pass(values, &out[0, 0], 0))
        out[:, :] = values[self.n_features]
        return 0

    cdef int rmatvec(self, double[:, ::1] V, Indices entries, double[::1] out) except -1 nogil:
        self.read(Pass(NULL, &V[0, 0], 1))
        return self.keep(entries, 1, out)

    cdef int square_sums(
        self, double[:, ::1] weights, Indices entries, double[::1] out
    ) except -1 nogil:
        self.read(Pass(NULL, &weights[0, 0], 1 if self.is_binary else 2))
        return self.keep(entries, 2, out)

    cdef int moments(
        self, double[:, ::1] weights, Indices entries, double[::1] sums, double[::1] squares
    ) except -1 nogil:
        self.square_sums(weights, entries, squares)
        return self.keep(entries, 1, sums)

    cdef int hessian_product(
        self, Curvature curvature, const double[::1] v, Indices given, Indices wanted,
        double[:, ::1] scratch, double[::1] out,
    ) except -1 nogil:
        self.read(Pass(self.scaled(v, given), &curvature.diagonals[0, 0], 1))
        return self.keep(wanted, 1, out)

    cdef const double* scaled(self, const double[::1] coef, Indices entries) noexcept nogil:
        """Return the listed entries as coefficients of X, with zeros for the others."""
        cdef Py_ssize_t i, e
        cdef double shift = 0
        self.values[:] = 0
        for i in range(entries.size):
            e = at(entries, i)
            self.values[e] = coef[e] * self.factor[e]
            shift += self.values[e] * self.center[e]
        self.values[self.n_features] -= shift
        return &self.values[0]

    cdef int keep(self, Indices entries, int power, double[::1] out) except -1 nogil:
        """Write the listed entries of the last pass's sums, of the columns or of their squares."""
        cdef Py_ssize_t i, e, step = self.job.n_powers
        cdef const double* sums = &self.spare[0, 0]
        cdef double center, total = sums[self.n_features * step]
        for i in range(entries.size):
            e = at(entries, i)
            center = self.center[e]
            out[e] = sums[e * step] - center * total
            if power == 2:
                out[e] = sums[e * step + step - 1] - center * (sums[e * step] + out[e])
                out[e] = max(out[e], 0.) * self.factor[e]
            out[e] *= self.factor[e]
        return 0

    cdef int read(self, Pass job) except -1 nogil:
        cdef Py_ssize_t part
        self.job = job
        self.team.execute(self, self.spare.shape[0], self.pass_cost)
        for part in range(1, self.spare.shape[0]):
            add_to(&self.spare[0, 0], &self.spare[part, 0], job.n_powers * (self.n_features + 1))
        return self.watch.spend(self.pass_cost)

    cdef void run(self, Py_ssize_t part, Py_ssize_t n_parts) noexcept nogil:
        cdef Py_ssize_t start = boundary(self.n_rows, part, n_parts)
        cdef Py_ssize_t stop = boundary(self.n_rows, part + 1, n_parts)
        cdef void* data = NULL if self.is_binary else <void*>&self.data[0]
        cdef double* sums = &self.spare[part, 0]
        memset(sums, 0, sizeof(double) * self.job.n_powers * (self.n_features + 1))
        if self.is_single and self.is_long:
            _sweep(self, <const float*>data, <const int64_t*>NULL, start, stop, sums)
        elif self.is_single:
            _sweep(self, <const float*>data, <const int32_t*>NULL, start, stop, sums)
        elif self.is_long:
            _sweep(self, <const double*>data, <const int64_t*>NULL, start, stop, sums)
        else:
            _sweep(self, <const double*>data, <const int32_t*>NULL, start, stop, sums)

    cdef double cost(self, Indices entries) noexcept nogil:
        return self.pass_cost

    cdef double gram_cost(self, Indices entries, double share) noexcept nogil:
        cdef Py_ssize_t i
        cdef double n_stored = 0
        for i in range(entries.size):
            n_stored += self.counts[at(entries, i)]
        return min(self.pairs_cost(n_stored, share), self.copy_cost(n_stored, entries.size))

    cdef double pairs_cost(self, double n_stored, double share) noexcept nogil:
        """Return the time of a Gram matrix from the pairs of entries in a share of the rows."""
        cdef double pairs = self.unevenness * n_stored * n_stored / self.n_rows / 2
        return share * (2 * self.pass_cost + PAIR_COST * pairs)

    cdef double copy_cost(self, double n_stored, Py_ssize_t order) noexcept nogil:
        """Return that from a copy by columns, which BLAS reads in dense tiles."""
        return 2 * self.pass_cost + SORT_COST * n_stored + tiles_cost(order, self.n_rows)

    cdef double row_gram_cost(self, Indices entries) noexcept nogil:
        return INFINITY

    cdef int gram(
        self, const Py_ssize_t[::1] lines, const Py_ssize_t[::1] outputs, double[:, ::1] roots,
        bint single, double[:, ::1] out,
    ) except -1 nogil:
        cdef Py_ssize_t a
        cdef double n_stored = 0
        for a in range(lines.shape[0]):
            n_stored += self.counts[lines[a]]
        cdef double cost = self.pairs_cost(n_stored, 1. * self.sample.size / self.n_rows)
        with gil:
            if cost < self.copy_cost(n_stored, lines.shape[0]):
                return self.parallel_gram(lines, outputs, roots, False, self.sample.size, cost, out)
            features = np.setdiff1d(lines, self.n_features)
            rows = np.arange(self.n_rows, dtype=np.intp)
            copy = self.matrix.take(rows, self.selection.of(features))
            design = SparseDesign(copy, 1, self.has_intercept, self.watch)
            return (<Design>design).gram(features.searchsorted(lines), outputs, roots, single, out)

    def add_gram_of_rows(
        self, const Py_ssize_t[::1] lines, outputs, double[:, ::1] roots, Py_ssize_t start,
        Py_ssize_t stop, double[:, ::1] out, Watch watch,
    ):
        """Add the terms of the `sample`'s rows `start:stop` to the Gram matrix `out`."""
        cdef Py_ssize_t a, b, i, n, order = lines.shape[0]
        cdef int32_t[::1] place = np.full(self.n_features + 1, -1, np.int32)
        cdef int32_t[::1] places = np.empty(order + 1, np.int32)
        cdef double[::1] values = np.empty(order + 1)
        cdef Picked row = Picked(&place[0], &places[0], &values[0])
        cdef bint is_rising = self.is_sorted
        with nogil:
            for a in range(order):
                place[lines[a]] = a
                is_rising &= a == 0 or lines[a - 1] < lines[a]
            # Else some of the terms land below the diagonal.
            for a in range(0 if is_rising else order):
                memset(&out[a, 0], 0, sizeof(double) * a)
            for a in range(start, stop):
                i = at(self.sample, a)
                if self.is_long:
                    n = _pick(self, <const int64_t*>NULL, i, roots[0, i], row)
                else:
                    n = _pick(self, <const int32_t*>NULL, i, roots[0, i], row)
                add_outer(row.places, row.values, n, out)
                watch.spend(PAIR_COST * n * n / 2)
                if watch.expired:
                    break
            for a in range(0 if is_rising else order):
                for b in range(a + 1, order):
                    out[a, b] += out[b, a]

    def runs(self):
        cdef Py_ssize_t j, first = 0
        cdef Py_ssize_t[::1] runs = np.arange(self.n_columns, dtype=np.intp)
        for j in range(self.n_features):
            runs[j] = first = j if self.neighbours[j] >= first else first
        return np.asarray(runs)

    def shares(self):
        return np.asarray(self.counts[:self.n_columns]) / self.n_rows


cdef inline void _sweep(
    InPlaceDesign design, const real* data, const index* kind, Py_ssize_t start, Py_ssize_t stop,
    double* sums,
) noexcept nogil:
    """Sweep some rows, with indices of the type of `kind`."""
    pass_rows(
        design.job, data, <const index*>&design.indices[0], <const index*>&design.indptr[0], start,
        stop, design.n_features, sums
    )


cdef inline Py_ssize_t _pick(
    InPlaceDesign design, const index* kind, Py_ssize_t i, double root, Picked row
) noexcept nogil:
    """List row i's entries times a root, with indices of the type of `kind`; return their count."""
    cdef const index* indices = <const index*>&design.indices[0]
    cdef const index* indptr = <const index*>&design.indptr[0]
    cdef const void* data = &design.data[0]
    cdef Py_ssize_t j, entry, n = 0
    cdef double x
    # Always writing, and keeping only some, avoids a branch that cannot be predicted.
    for entry in range(indptr[i], indptr[i + 1]):
        j = indices[entry]
        x = (<const float*>data)[entry] if design.is_single else (<const double*>data)[entry]
        row.places[n] = row.place[j]
        row.values[n] = (x - design.center[j]) * design.factor[j] * root
        n += row.place[j] >= 0
    row.places[n], row.values[n] = row.place[design.n_features], root
    return n + (row.places[n] >= 0)


cdef inline void _pass_rows(
    Pass job, const real* data, const index* indices, const index* indptr, Py_ssize_t start,
    Py_ssize_t stop, Py_ssize_t n_columns, double* sums,
) noexcept nogil:
    cdef Py_ssize_t i, at
    cdef double r, total = 0
    for i in range(start, stop):
        r = 1
        if job.coef:
            r = job.coef[n_columns] + line_dot(data, indices, indptr[i], indptr[i + 1], job.coef)
        if job.n_powers == 0:
            job.by_row[i] = r
            continue
        r *= job.by_row[i]
        total += r
        if job.n_powers == 2 and data:
            for at in range(indptr[i], indptr[i + 1]):
                sums[2 * indices[at]] += r * data[at]
                sums[2 * indices[at] + 1] += r * data[at] * data[at]
        else:
            add_line(data, indices, indptr[i], indptr[i + 1], r, sums)
    for at in range(job.n_powers):
        sums[job.n_powers * n_columns + at] = total


cdef void pass_rows(
    Pass job, const real* data, const index* indices, const index* indptr, Py_ssize_t start,
    Py_ssize_t stop, Py_ssize_t n_columns, double* sums,
) noexcept nogil:
    """Do a `Pass` on rows `start:stop`."""
    # Each call is compiled apart, which takes the test of `data` out of the loops.
    if data:
        _pass_rows(job, data, indices, indptr, start, stop, n_columns, sums)
    else:
        _pass_rows(job, <const real*>NULL, indices, indptr, start, stop, n_columns, sums)


def _survey(
    const real[::1] data, const index[::1] indices, const index[::1] indptr, Py_ssize_t n_columns
):
    """Return each column's count and neighbour, and whether X is all ones, and sorted.

    A column's neighbour is the last one before it with which it shares a row, or else -1. Where a
    row is not sorted, that may be overstated.
    """
    cdef Py_ssize_t i, at, j, before
    cdef Py_ssize_t[:, ::1] found = np.zeros((n_columns, 2), np.intp)
    cdef bint is_binary = True, is_sorted = True
    with nogil:
        found[:, 1] = -1
        for i in range(indptr.shape[0] - 1):
            before = -1
            for at in range(indptr[i], indptr[i + 1]):
                j = indices[at]
                found[j, 0], found[j, 1] = found[j, 0] + 1, max(found[j, 1], before)
                is_sorted, before = is_sorted & (before < j), j
        for at in range(indptr[indptr.shape[0] - 1]):
            if data[at] != 1:
                is_binary = False
                break
    counts, neighbours = np.array(np.asarray(found).T, order="C")
    neighbours = neighbours if is_sorted else np.arange(n_columns, dtype=np.intp)
    return counts, neighbours, is_binary, is_sorted
