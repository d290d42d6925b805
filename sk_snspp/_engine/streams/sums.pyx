"""Loops over some features' rows of a ledger. Each takes the place of several passes by NumPy."""

import numpy as np

from ..kernels.simd cimport index, real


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
