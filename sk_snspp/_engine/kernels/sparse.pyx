"""Loops over a compressed matrix M, whose lines are the rows of CSR or the columns of CSC.

Indices within a line may come in any order. Sums are in double precision.
"""

from libc.stdint cimport int32_t, uint8_t

from .simd cimport index, real


def dots(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const Py_ssize_t[::1] lines, const double[:, ::1] V, double[:, ::1] out,
):
    """Add M[lines] @ V to out."""
    cdef Py_ssize_t i, k, at, stop
    cdef double even, odd
    with nogil:
        for i in range(lines.shape[0]):
            at, stop = indptr[lines[i]], indptr[lines[i] + 1]
            if V.shape[1] == 1:
                # Two sums hide the latency of the addition.
                even = odd = 0
                while at + 1 < stop:
                    even += data[at] * V[indices[at], 0]
                    odd += data[at + 1] * V[indices[at + 1], 0]
                    at += 2
                out[i, 0] += even + odd
            for at in range(at, stop):
                for k in range(V.shape[1]):
                    out[i, k] += data[at] * V[indices[at], k]


def combine(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const Py_ssize_t[::1] lines, const double[:, ::1] V, double[:, ::1] out,
):
    """Add M[lines].T @ V to out."""
    cdef Py_ssize_t i, k, at
    cdef double v
    with nogil:
        for i in range(lines.shape[0]):
            if V.shape[1] == 1:
                v = V[i, 0]
                for at in range(indptr[lines[i]], indptr[lines[i] + 1]):
                    out[indices[at], 0] += v * data[at]
            else:
                for at in range(indptr[lines[i]], indptr[lines[i] + 1]):
                    for k in range(V.shape[1]):
                        out[indices[at], k] += V[i, k] * data[at]


def moments_along(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const Py_ssize_t[::1] lines, const double[::1] center, bint by_rows,
    const double[::1] v, double[:, ::1] out,
):
    """Add D @ v and D**2 @ v to the columns of out; D is M[lines] less any column centres."""
    cdef Py_ssize_t i, at
    cdef double x, first, second
    cdef bint centered = center is not None
    with nogil:
        for i in range(lines.shape[0]):
            first = second = 0
            for at in range(indptr[lines[i]], indptr[lines[i] + 1]):
                x = data[at]
                if centered:
                    x -= center[indices[at] if by_rows else lines[i]]
                first += v[indices[at]] * x
                second += v[indices[at]] * x * x
            out[i, 0] += first
            out[i, 1] += second


def moments_across(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const Py_ssize_t[::1] lines, const double[::1] center, bint by_rows,
    const double[::1] v, double[:, ::1] out,
):
    """Add v @ D and v @ D**2 to the columns of out; D is M[lines] less any column centres."""
    cdef Py_ssize_t i, at
    cdef double x, weight
    cdef bint centered = center is not None
    with nogil:
        for i in range(lines.shape[0]):
            weight = v[i]
            for at in range(indptr[lines[i]], indptr[lines[i] + 1]):
                x = data[at]
                if centered:
                    x -= center[indices[at] if by_rows else lines[i]]
                out[indices[at], 0] += weight * x
                out[indices[at], 1] += weight * x * x


def scatter(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const Py_ssize_t[::1] lines, Py_ssize_t start, real[:, ::1] out,
):
    """Write M[lines, start:start + n] into the n columns of out; the indices must be sorted."""
    cdef Py_ssize_t i, at, middle, stop
    with nogil:
        for i in range(lines.shape[0]):
            at, stop = indptr[lines[i]], indptr[lines[i] + 1]
            while at < stop:
                middle = (at + stop) // 2
                if indices[middle] < start:
                    at = middle + 1
                else:
                    stop = middle
            stop = indptr[lines[i] + 1]
            while at < stop and indices[at] < start + out.shape[1]:
                out[i, indices[at] - start] = data[at]
                at += 1


def locate(
    const index[::1] indices, const index[::1] indptr, const Py_ssize_t[::1] lines,
    const uint8_t[::1] wanted, Py_ssize_t[::1] positions, Py_ssize_t[::1] counts,
):
    """List where the lines store an index that is wanted, count them by line, return the total."""
    cdef Py_ssize_t i, at, before, n = 0
    with nogil:
        for i in range(lines.shape[0]):
            before = n
            for at in range(indptr[lines[i]], indptr[lines[i] + 1]):
                # Always writing, and keeping only some, avoids an unpredictable branch.
                positions[n] = at
                n += wanted[indices[at]]
            counts[i] = n - before
    return n


def inspect(const index[::1] indices, const index[::1] indptr, Py_ssize_t length):
    """Return whether all indices lie in [0, length), and whether they rise within each line."""
    cdef Py_ssize_t i, at
    cdef index low = 0, high = 0
    cdef int32_t falls = 0
    with nogil:
        for at in range(indptr[indptr.shape[0] - 1]):
            low, high = min(low, indices[at]), max(high, indices[at])
        for i in range(indptr.shape[0] - 1):
            for at in range(indptr[i] + 1, indptr[i + 1]):
                falls |= indices[at] <= indices[at - 1]
    return low >= 0 and high < max(length, 1), not falls


def has_duplicates(const index[::1] indices, const index[::1] indptr, uint8_t[::1] seen):
    """Return whether a line holds an index twice; `seen` is zeroed scratch, a byte per index."""
    cdef Py_ssize_t i, at
    cdef uint8_t found = 0
    with nogil:
        for i in range(indptr.shape[0] - 1):
            for at in range(indptr[i], indptr[i + 1]):
                found |= seen[indices[at]]
                seen[indices[at]] = 1
            for at in range(indptr[i], indptr[i + 1]):
                seen[indices[at]] = 0
    return found != 0
