"""Loops over a compressed matrix M, whose lines are the rows of CSR or the columns of CSC.

Indices within a line may come in any order. Sums are in double precision.
"""

import numpy as np

from libc.stdint cimport int32_t, uint8_t, uint64_t

from ..kernels cimport simd
from ..kernels.common cimport Patch
from ..kernels.simd cimport cloned, index, prefetch, real, stored
from .lines cimport add_line, line_dot

cdef enum:
    AHEAD = 24  # entries between asking for a far-flung address and using it
    CACHED_LENGTH = 131072  # doubles beyond which an array misses the near caches
    RUN = 256  # entries of a line that are searched at a time


cdef cloned _wide(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const Py_ssize_t[::1] lines, Py_ssize_t width, double* by_line, double* along, bint sums_lines,
) noexcept nogil:
    cdef Py_ssize_t i, start, n
    cdef double* u
    for i in range(lines.shape[0]):
        start = indptr[lines[i]]
        n = indptr[lines[i] + 1] - start
        if n == 0:
            continue
        u = by_line + i * width
        if real is float and index is int32_t:
            simd.wide_float_int32_t(&data[start], &indices[start], n, u, along, width, sums_lines)
        elif real is float:
            simd.wide_float_int64_t(&data[start], &indices[start], n, u, along, width, sums_lines)
        elif index is int32_t:
            simd.wide_double_int32_t(&data[start], &indices[start], n, u, along, width, sums_lines)
        else:
            simd.wide_double_int64_t(&data[start], &indices[start], n, u, along, width, sums_lines)


cdef Py_ssize_t seek(
    const index[::1] indices, Py_ssize_t at, Py_ssize_t end, Py_ssize_t wanted
) noexcept nogil:
    """Return the first position in a range of sorted indices that holds `wanted` or more."""
    cdef Py_ssize_t middle
    while at < end:
        middle = (at + end) // 2
        if indices[middle] < wanted:
            at = middle + 1
        else:
            end = middle
    return at


cdef cloned _product(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const Py_ssize_t[::1] lines, Patch patch, double* by_line, double* along, Py_ssize_t length,
    bint sums_lines,
) noexcept nogil:
    cdef Py_ssize_t i, at, begin, end, final = indptr[indptr.shape[0] - 1] - 1
    cdef double v
    cdef const real* values = &data[0] if final >= 0 else NULL
    # This also tells the compiler that there are values.
    if not values:
        return
    for i in range(patch.first, patch.last):
        begin, end, v = indptr[lines[i]], indptr[lines[i] + 1], by_line[i]
        if patch.start > 0:
            begin = seek(indices, begin, end, patch.start)
        if patch.stop < length:
            end = seek(indices, begin, end, patch.stop)
        if not sums_lines:
            by_line[i] = v + line_dot(values, &indices[0], begin, end, along)
        elif length > CACHED_LENGTH:
            for at in range(begin, end):
                prefetch(&along[indices[min(at + AHEAD, final)]])
                along[indices[at]] += v * data[at]
        else:
            add_line(values, &indices[0], begin, end, v, along)


cdef void line_product(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const Py_ssize_t[::1] lines, Patch patch, double* by_line, double* along, Py_ssize_t length,
    bint sums_lines,
) noexcept nogil:
    """For the patch P of M: along += P' by_line if `sums_lines`, else by_line += P along.

    The indices must be sorted, unless the patch has the lines' whole `length`.
    """
    _product(data, indices, indptr, lines, patch, by_line, along, length, sums_lines)


def multiply(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const Py_ssize_t[::1] lines, const double[:, ::1] by_line, const double[:, ::1] along,
    bint sums_lines,
):
    """Add M[lines].T @ by_line to `along` if `sums_lines`, else M[lines] @ along to `by_line`."""
    cdef Patch whole = Patch(0, lines.shape[0], 0, along.shape[0])
    if not (whole.last and whole.stop):
        return
    cdef double* u = <double*>&by_line[0, 0]
    cdef double* v = <double*>&along[0, 0]
    with nogil:
        if along.shape[1] == 1:
            _product(data, indices, indptr, lines, whole, u, v, whole.stop, sums_lines)
        else:
            _wide(data, indices, indptr, lines, along.shape[1], u, v, sums_lines)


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
    cdef Py_ssize_t i, at, last = indptr[indptr.shape[0] - 1] - 1
    cdef double x, weight
    cdef bint centered = center is not None
    with nogil:
        for i in range(lines.shape[0]):
            weight = v[i]
            for at in range(indptr[lines[i]], indptr[lines[i] + 1]):
                x = data[at]
                if centered:
                    x -= center[indices[at] if by_rows else lines[i]]
                prefetch(&out[indices[min(at + AHEAD, last)], 0])
                out[indices[at], 0] += weight * x
                out[indices[at], 1] += weight * x * x


def scatter(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const Py_ssize_t[::1] lines, Py_ssize_t start, real[:, ::1] out,
):
    """Write M[lines, start:start + n] into the n columns of out; the indices must be sorted."""
    cdef Py_ssize_t i, at, stop
    with nogil:
        for i in range(lines.shape[0]):
            stop = indptr[lines[i] + 1]
            at = seek(indices, indptr[lines[i]], stop, start)
            while at < stop and indices[at] < start + out.shape[1]:
                out[i, indices[at] - start] = data[at]
                at += 1


cdef inline int _wanted(
    const index[::1] indices, const uint64_t[::1] wanted, Py_ssize_t start, Py_ssize_t stop,
    Py_ssize_t* found,
) noexcept nogil:
    """List the positions in a range, of at most RUN, that hold an index in the `bitmap`."""
    cdef Py_ssize_t at
    cdef int n = 0
    for at in range(start, min(stop, start + RUN)):
        # Always writing, and keeping only some, avoids a branch that cannot be predicted.
        found[n] = at
        n += (wanted[indices[at] >> 6] >> (indices[at] & 63)) & 1
    return n


def count(
    const index[::1] indices, const index[::1] indptr, const Py_ssize_t[::1] lines,
    const uint64_t[::1] wanted, const int32_t[::1] place, bint by_rows, Py_ssize_t first,
    Py_ssize_t[::1] counts,
):
    """Count the entries that `copy` will write to each column."""
    cdef Py_ssize_t i, k, n, start, stop, where
    cdef Py_ssize_t found[RUN]
    cdef bint is_few = wanted is not None, is_all = place is None
    with nogil:
        for i in range(lines.shape[0]):
            start, stop = indptr[lines[i]], indptr[lines[i] + 1]
            while start < stop:
                n = _wanted(indices, wanted, start, stop, found) if is_few else stop - start
                for k in range(n):
                    where = indices[found[k] if is_few else start + k]
                    where = where if is_all else place[where]
                    if where >= 0:
                        counts[where if by_rows else first + i] += 1
                start += RUN if is_few else n


def copy(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const Py_ssize_t[::1] lines, const uint64_t[::1] wanted, const int32_t[::1] place, bint by_rows,
    Py_ssize_t first, const double[::1] center, const double[::1] factor,
    Py_ssize_t[::1] cursors, stored[::1] out_data, int32_t[::1] out_rows,
):
    """Write (x - center) * factor at each column's cursor in a CSC matrix.

    The lines become the rows or columns from `first` on. An index becomes its `place`, if that is
    given, and is left out if that is negative. If few are kept, they are marked as `wanted`.
    """
    cdef Py_ssize_t i, k, n, start, stop, where, column, source, at
    cdef Py_ssize_t found[RUN]
    cdef bint is_few = wanted is not None, is_all = place is None
    with nogil:
        for i in range(lines.shape[0]):
            start, stop = indptr[lines[i]], indptr[lines[i] + 1]
            while start < stop:
                n = _wanted(indices, wanted, start, stop, found) if is_few else stop - start
                for k in range(n):
                    source = found[k] if is_few else start + k
                    where = indices[source] if is_all else place[indices[source]]
                    if where >= 0:
                        column = where if by_rows else first + i
                        at = cursors[column]
                        cursors[column] = at + 1
                        out_rows[at] = first + i if by_rows else where
                        out_data[at] = <stored>((data[source] - center[column]) * factor[column])
                start += RUN if is_few else n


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
