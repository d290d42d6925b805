"""Loops over some features' rows of a ledger. Each takes the place of several passes by NumPy.

The curvature that a diagonal ledger needs beyond the Hessian's diagonal, for rare features.

Under a diagonal, each feature that only one row has would mend that row's misfit alone, and
together they overshoot. Let a row have the curvature h, and a feature j the whole curvature D_j.
The feature's leverage on the row is l_j = h x_j^2 / D_j, and the overshoot is L = sum_j l_j. So
the row gives feature j

    h x_j^2 (1 + l_j max(L - 1, 0)).

For a feature that the row has to itself, that is De Pierro's (1995) bound, which cannot overshoot.
A common feature is left as it is.
"""

import numpy as np

from .._engine.kernels.simd cimport cloned, index, real


def add_rows(
    double[:, ::1] stored, const Py_ssize_t[::1] features, const double[:, :] sums, double factor
):
    """Do stored[features] += factor sums."""
    cdef Py_ssize_t i, k
    with nogil:
        for i in range(features.shape[0]):
            for k in range(stored.shape[1]):
                stored[features[i], k] += factor * sums[i, k]


def capped_means(
    const double[:, ::1] stored, const Py_ssize_t[::1] features, const double[:] squares,
    const Py_ssize_t[::1] counts, double factor, double cap,
):
    """Return min(factor squares / counts, cap stored squares, if any), followed by a one."""
    cdef Py_ssize_t i, n = features.shape[0]
    cdef double mean, most
    cdef double[::1] out = np.empty(n + 1)
    with nogil:
        for i in range(n):
            mean, most = factor * squares[i] / max(counts[i], 1), cap * stored[features[i], 1]
            out[i] = min(mean, most if most > 0 else mean)
    out[n] = 1
    return np.asarray(out)


def add_outer_products(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const double[::1] weights, double[:, ::1] upper,
):
    """Add weight x x' to an upper triangle, for each row x of CSR with a one at its end."""
    cdef Py_ssize_t i, at, other, a, b, last = upper.shape[0] - 1
    cdef double weighted
    with nogil:
        for i in range(weights.shape[0]):
            upper[last, last] += weights[i]
            for at in range(indptr[i], indptr[i + 1]):
                a, weighted = indices[at], weights[i] * data[at]
                upper[a, last] += weighted
                for other in range(at, indptr[i + 1]):
                    b = indices[other]
                    upper[min(a, b), max(a, b)] += weighted * data[other]


cdef inline bint _crowd(
    const real[::1] data, const index[::1] indices, const Py_ssize_t[::1] starts,
    const double[:, :] curvature, const double[:, ::1] inverse, double[:, ::1] out, double* sums,
    Py_ssize_t width,
) noexcept nogil:
    cdef Py_ssize_t i, at, j, k, shift
    cdef double square, part
    cdef bint is_any = False, is_crowded
    for i in range(curvature.shape[0]):
        shift, is_crowded = starts[i] if indices.shape[0] < data.shape[0] else 0, False
        for k in range(width):
            sums[k] = 0
        for at in range(starts[i], starts[i + 1]):
            j, square = indices[at - shift], <double>data[at] * data[at]
            for k in range(width):
                sums[k] += square * inverse[j, k]
        for k in range(width):
            sums[k] = max(curvature[i, k] * sums[k] - 1, 0.)
            is_crowded |= sums[k] > 0
        is_any |= is_crowded
        for at in range(starts[i], starts[i + is_crowded]):
            j, square = indices[at - shift], <double>data[at] * data[at]
            for k in range(width):
                part = curvature[i, k] * square
                out[j, k] += part * inverse[j, k] * part * sums[k]
    return is_any


cdef cloned _crowd_any(
    const real[::1] data, const index[::1] indices, const Py_ssize_t[::1] starts,
    const double[:, :] curvature, const double[:, ::1] inverse, double[:, ::1] out, double* sums,
    bint* is_any,
) noexcept nogil:
    cdef double own
    if out.shape[1] == 1:
        is_any[0] = _crowd(data, indices, starts, curvature, inverse, out, &own, 1)
    else:
        is_any[0] = _crowd(data, indices, starts, curvature, inverse, out, sums, out.shape[1])


def _of_rows(
    const real[::1] data, const index[::1] indices, const Py_ssize_t[::1] starts,
    const double[:, :] curvature, const double[:, ::1] inverse,
):
    """Take rows of CSR, or dense ones that share one row's `indices`."""
    cdef double[:, ::1] out = np.zeros((inverse.shape[0], inverse.shape[1]))
    cdef double[::1] sums = np.empty(inverse.shape[1])
    cdef bint is_any
    with nogil:
        _crowd_any(data, indices, starts, curvature, inverse, out, &sums[0], &is_any)
    return np.asarray(out) if is_any else None


def crowding(X, curvature, inverse):
    """Return that extra curvature, or None if there is none.

    `inverse` is 1 / D, and zero where the penalty holds a coefficient at zero.
    """
    data, indices, starts = X.flat_rows()
    if not X.is_sparse:
        indices, starts = np.arange(X.shape[1]), np.arange(X.shape[0] + 1) * X.shape[1]
    return _of_rows(data, indices, starts.astype(np.intp), curvature, inverse)
