"""Fewer rows for a Gram matrix sum_i h_i x_i x_i', by Russian roulette on the flat ones.

For a sample of size m, row i stays with chance p_i = min(m h_i / sum h, 1) and gets the weight
h_i / p_i. That is unbiased, keeps every row of large curvature, and keeps any null space.
"""

from libc.math cimport INFINITY

from ...kernels.simd cimport dot_double, sum_of


cdef double effective_rows(const double[::1] h) noexcept nogil:
    """Return Kish's number of rows, (sum h)^2 / sum h^2."""
    return sum_of(&h[0], h.shape[0]) ** 2 / dot_double(&h[0], &h[0], h.shape[0])


cdef double share_kept(const double[::1] h, double n_rows) noexcept nogil:
    """Return the share of the rows that `thin` keeps."""
    cdef Py_ssize_t i
    cdef double kept = 0, rate = n_rows / sum_of(&h[0], h.shape[0])
    for i in range(h.shape[0]):
        kept += min(rate * h[i], 1.)
    return kept / h.shape[0]


cdef void thin(const double[::1] h, double n_rows, double[::1] out) noexcept nogil:
    """Write the weights of a systematic sample of size `n_rows`, and zero for the other rows.

    A size beyond the number of rows still leaves out flat ones; an infinite one leaves out none.
    """
    cdef Py_ssize_t i
    cdef double due = 0.5, total = sum_of(&h[0], h.shape[0])
    cdef double least = total / n_rows, rate = n_rows / total
    cdef bint stays
    if n_rows == INFINITY or not total > 0:
        out[:] = h
        return
    for i in range(h.shape[0]):
        due += min(rate * h[i], 1.)
        stays = due >= 1
        due -= stays
        out[i] = stays * max(h[i], least)
