"""Loops over the rows of CSR in place. If `data` is NULL, all stored entries are one."""

import numpy as np

from .lines cimport add_line, line_dot
from .simd cimport index, real


cdef inline void _sweep(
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


cdef void sweep(
    Pass job, const real* data, const index* indices, const index* indptr, Py_ssize_t start,
    Py_ssize_t stop, Py_ssize_t n_columns, double* sums,
) noexcept nogil:
    """Do a `Pass` on rows `start:stop`."""
    # Each call is compiled apart, which takes the test of `data` out of the loops.
    if data:
        _sweep(job, data, indices, indptr, start, stop, n_columns, sums)
    else:
        _sweep(job, <const real*>NULL, indices, indptr, start, stop, n_columns, sums)


def survey(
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
