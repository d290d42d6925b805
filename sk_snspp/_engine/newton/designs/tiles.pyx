"""Gram matrices by BLAS: B' B = sum_t B_t' B_t, over tiles B_t of rows that stay in cache."""

from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk, ssyrk

from ...kernels.simd cimport stored

from ...runtime import costs

cdef double COPY_COST = costs.TILE_COPY, FLOP_COST = costs.MULTIPLY_ADD
# Up to this order the whole product is faster than half of it, since BLAS does not pack it.
cdef int SMALL_ORDER = 32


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
