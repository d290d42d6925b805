"""Loops over a C-contiguous matrix M, whose lines are the rows of X or its columns.

Sums are in double precision whatever the precision of M.
"""

import numpy as np

from scipy.linalg.cython_blas cimport dgemm

from ..kernels.common cimport Patch
from ..kernels.simd cimport (
    cloned, dot4_double, dot4_float, dot_double, dot_float, moments_double, moments_float, prefetch,
    real, stored, sweep4_double, sweep4_float,
)
from ..objective.loss cimport Slopes

cdef enum:
    # The rows and columns that are transposed together, in the second cache.
    BAND = 128
    SPAN = 256
    # A tile for BLAS, small enough for the cache and for any thread's stack.
    TILE_LINES = 16
    TILE_LENGTH = 520


cdef cloned _dots(
    const real[:, ::1] M, const Py_ssize_t[::1] lines, Patch patch, const double* v, double* out
) noexcept nogil:
    # Lines a quarter apart make four long streams, which hardware prefetching follows.
    cdef Py_ssize_t i, k, n = patch.stop - patch.start, quarter = (patch.last - patch.first) // 4
    cdef const real* four[4]
    cdef double sums[4]
    v += patch.start
    for i in range(patch.first, patch.first + quarter):
        for k in range(4):
            four[k] = &M[lines[i + k * quarter], patch.start]
        if real is float:
            dot4_float(four[0], four[1], four[2], four[3], v, n, sums)
        else:
            dot4_double(four[0], four[1], four[2], four[3], v, n, sums)
        for k in range(4):
            out[i + k * quarter] += sums[k]
    for i in range(patch.first + 4 * quarter, patch.last):
        if real is float:
            out[i] += dot_float(&M[lines[i], patch.start], v, n)
        else:
            out[i] += dot_double(&M[lines[i], patch.start], v, n)


cdef cloned _combine(
    const real[:, ::1] M, const Py_ssize_t[::1] lines, Patch patch, const double* v, double* out
) noexcept nogil:
    cdef Py_ssize_t i, j, a, b, c, d, quarter = (patch.last - patch.first) // 4
    cdef double p, q, r, s
    for i in range(patch.first, patch.first + quarter):
        a, p = lines[i], v[i]
        b, q = lines[i + quarter], v[i + quarter]
        c, r = lines[i + 2 * quarter], v[i + 2 * quarter]
        d, s = lines[i + 3 * quarter], v[i + 3 * quarter]
        for j in range(patch.start, patch.stop):
            out[j] += p * M[a, j] + q * M[b, j] + r * M[c, j] + s * M[d, j]
    for i in range(patch.first + 4 * quarter, patch.last):
        a, p = lines[i], v[i]
        for j in range(patch.start, patch.stop):
            out[j] += p * M[a, j]


cdef void line_product(
    const real[:, ::1] M, const Py_ssize_t[::1] lines, Patch patch, double* by_line, double* along,
    bint sums_lines,
) noexcept nogil:
    """For the patch P of M: along += P' by_line if `sums_lines`, else by_line += P along."""
    if patch.start < patch.stop and sums_lines:
        _combine(M, lines, patch, by_line, along)
    elif patch.start < patch.stop:
        _dots(M, lines, patch, along, by_line)


def multiply(
    const real[:, ::1] M, const Py_ssize_t[::1] lines, const double[:, ::1] by_line,
    const double[:, :] along, bint sums_lines,
):
    """Add M[lines].T @ by_line to `along` if `sums_lines`, else M[lines] @ along to `by_line`.

    `along` is contiguous in either order.
    """
    cdef Patch whole = Patch(0, lines.shape[0], 0, M.shape[1])
    if not (whole.last and whole.stop):
        return
    cdef double* per_line = <double*>&by_line[0, 0]
    cdef double* per_place = <double*>&along[0, 0]
    cdef bint by_outputs = along.strides[1] != sizeof(double)
    cdef int width = along.shape[1], step = along.shape[0] if by_outputs else width
    with nogil:
        if width == 1:
            line_product(M, lines, whole, per_line, per_place, sums_lines)
        else:
            tiled_product(M, lines, whole, per_line, per_place, width, step, by_outputs, sums_lines)


cdef cloned _sweep(
    const real[:, ::1] M, Py_ssize_t start, const double[::1] v, Slopes slopes,
    double[::1] products, double[::1] out,
) noexcept nogil:
    # Each round multiplies four lines and adds the four before; places beyond the end count nil.
    cdef Py_ssize_t i, k, place, n = products.shape[0], quarter = (n + 3) // 4
    cdef const real* lines[2][4]
    cdef double factors[4]
    cdef double sums[4]
    for k in range(4):
        lines[1][k], factors[k] = &M[start, 0], 0
    for i in range(quarter + 1):
        for k in range(4):
            lines[i % 2][k] = &M[start + min(i + k * quarter, n - 1), 0]
        if real is float:
            sweep4_float(lines[i % 2], lines[1 - i % 2], factors, &v[0], &out[0], M.shape[1], sums)
        else:
            sweep4_double(lines[i % 2], lines[1 - i % 2], factors, &v[0], &out[0], M.shape[1], sums)
        for k in range(4):
            place, factors[k] = i + k * quarter, 0
            if i < quarter and place < n:
                products[place], factors[k] = sums[k], slopes.at(start + place, sums[k])


def sweep(
    const real[:, ::1] M, Py_ssize_t start, const double[::1] v, Slopes slopes,
    double[::1] products, double[::1] out,
):
    """Set products = B @ v and add B.T @ slopes(products) to out, in one pass over B.

    B is the `len(products)` lines of M from `start` on.
    """
    with nogil:
        _sweep(M, start, v, slopes, products, out)


cdef cloned _widen(
    const real[:, ::1] M, const Py_ssize_t[::1] lines, Patch patch, double* tile
) noexcept nogil:
    cdef Py_ssize_t i, j, line
    for i in range(patch.last - patch.first):
        line = lines[patch.first + i]
        for j in range(patch.stop - patch.start):
            tile[i * TILE_LENGTH + j] = M[line, patch.start + j]


cdef void tiled_product(
    const real[:, ::1] M, const Py_ssize_t[::1] lines, Patch patch, double* by_line,
    double* along, int width, int along_step, bint by_outputs, bint sums_lines,
) noexcept nogil:
    """Do `line_product` for `width` outputs, by BLAS on tiles in double precision.

    `along` has rows `along_step` apart: one per output if `by_outputs`, or else one per place.
    """
    cdef double tile[TILE_LINES * TILE_LENGTH]
    cdef double one = 1
    cdef double* per_line
    cdef double* per_place
    cdef int n_lines, length, step = TILE_LENGTH
    cdef Py_ssize_t band, piece, first, start
    for band in range((patch.last - patch.first + TILE_LINES - 1) // TILE_LINES):
        first = patch.first + band * TILE_LINES
        n_lines, per_line = min(<Py_ssize_t>TILE_LINES, patch.last - first), by_line + first * width
        for piece in range((patch.stop - patch.start + TILE_LENGTH - 1) // TILE_LENGTH):
            start = patch.start + piece * TILE_LENGTH
            length = min(<Py_ssize_t>TILE_LENGTH, patch.stop - start)
            per_place = along + (start if by_outputs else start * along_step)
            _widen(M, lines, Patch(first, first + n_lines, start, start + length), tile)
            if not sums_lines:
                dgemm(b"T" if by_outputs else b"N", b"N", &width, &n_lines, &length, &one,
                      per_place, &along_step, tile, &step, &one, per_line, &width)
            elif by_outputs:
                dgemm(b"N", b"T", &length, &width, &n_lines, &one, tile, &step,
                      per_line, &width, &one, per_place, &along_step)
            else:
                dgemm(b"N", b"T", &width, &length, &n_lines, &one, per_line, &width,
                      tile, &step, &one, per_place, &along_step)


cdef cloned _moments_along(
    const real[:, ::1] M, const Py_ssize_t[::1] lines, const double[::1] center, bint by_rows,
    const double[::1] v, double[:, ::1] out,
) noexcept nogil:
    # Two lines at a time make two streams; with an odd count the middle one is done twice.
    cdef Py_ssize_t i, a, b, n = M.shape[1], half = lines.shape[0] // 2
    cdef double sums[4]
    for i in range(lines.shape[0] - half):
        a, b = lines[i], lines[i + half]
        if by_rows:
            _moments(&M[a, 0], &M[b, 0], &center[0], &center[0], 1, &v[0], n, sums)
        else:
            _moments(&M[a, 0], &M[b, 0], &center[a], &center[b], 0, &v[0], n, sums)
        out[0, i], out[1, i] = sums[0], sums[1]
        out[0, i + half], out[1, i + half] = sums[2], sums[3]


def moments_along(
    const real[:, ::1] M, const Py_ssize_t[::1] lines, const double[::1] center, bint by_rows,
    const double[::1] v, double[:, ::1] out,
):
    """Set the rows of out to D @ v and D**2 @ v, where D is M[lines] less the column centres."""
    with nogil:
        _moments_along(M, lines, center, by_rows, v, out)


cdef inline void _moments(
    const real* a, const real* b, const double* c, const double* d, int stride, const double* v,
    Py_ssize_t n, double* out,
) noexcept nogil:
    if real is float:
        moments_float(a, b, c, d, stride, v, n, out)
    else:
        moments_double(a, b, c, d, stride, v, n, out)


cdef cloned _moments_across(
    const real[:, ::1] M, const Py_ssize_t[::1] lines, const double[::1] center, bint by_rows,
    const double[::1] v, double[:, ::1] out,
) noexcept nogil:
    # Two lines at a time halve the traffic to out; an odd one out is paired with weight 0.
    cdef Py_ssize_t i, j, a, b, n = lines.shape[0], half = (n + 1) // 2
    cdef double p, q, x, y, center_a, center_b
    for i in range(half):
        a, p = lines[i], v[i]
        b = lines[i + half] if i + half < n else a
        q = v[i + half] if i + half < n else 0
        if by_rows:
            for j in range(M.shape[1]):
                x, y = M[a, j] - center[j], M[b, j] - center[j]
                out[0, j] += p * x + q * y
                out[1, j] += p * x * x + q * y * y
        else:
            center_a, center_b = center[a], center[b]
            for j in range(M.shape[1]):
                x, y = M[a, j] - center_a, M[b, j] - center_b
                out[0, j] += p * x + q * y
                out[1, j] += p * x * x + q * y * y


def moments_across(
    const real[:, ::1] M, const Py_ssize_t[::1] lines, const double[::1] center, bint by_rows,
    const double[::1] v, double[:, ::1] out,
):
    """Add v @ D and v @ D**2 to the rows of out, where D is M[lines] less the column centres."""
    with nogil:
        _moments_across(M, lines, center, by_rows, v, out)


cdef void _gather_tile(
    const real[:, ::1] M, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns,
    const double[::1] center, const double[::1] factor, Patch patch, stored[:, ::1] tile,
) noexcept nogil:
    # Four rows at a time, while the next four are asked for; the last row fills up the end.
    cdef Py_ssize_t i, j, k, column, last = rows.shape[0] - 1
    cdef const real* lines[8]
    cdef double shift, scale
    for i in range(0, patch.last - patch.first, 4):
        for k in range(8):
            lines[k] = &M[rows[min(patch.first + i + k, last)], 0]
        for j in range(patch.start, patch.stop):
            column, shift, scale = columns[j], center[j], factor[j]
            for k in range(4):
                prefetch(lines[4 + k] + column)
                tile[j - patch.start, i + k] = <stored>((lines[k][column] - shift) * scale)


def gather(
    const real[:, ::1] M, bint by_rows, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns,
    const double[::1] center, const double[::1] factor, stored[:, ::1] out, Py_ssize_t offset,
):
    """Write ((X[rows, columns] - center) * factor).T into out, from its column `offset` on."""
    cdef Py_ssize_t i, j, band, span, first, start, column, n = rows.shape[0], width = columns.shape[0]
    cdef double shift, scale
    cdef Patch patch
    cdef stored[:, ::1] tile = np.empty((min(width, <Py_ssize_t>SPAN), BAND), np.asarray(out).dtype)
    with nogil:
        for band in range((n + BAND - 1) // BAND if by_rows else 0):
            for span in range((width + SPAN - 1) // SPAN):
                first, start = band * BAND, span * SPAN
                patch = Patch(first, min(first + BAND, n), start, min(start + SPAN, width))
                _gather_tile(M, rows, columns, center, factor, patch, tile)
                for j in range(start, patch.stop):
                    for i in range(patch.last - first):
                        out[j, offset + first + i] = tile[j - start, i]
        for j in range(0 if by_rows else width):
            column, shift, scale = columns[j], center[j], factor[j]
            for i in range(n):
                out[j, offset + i] = <stored>((M[column, rows[i]] - shift) * scale)
