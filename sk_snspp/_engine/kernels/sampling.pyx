"""Importance sampling of rows: stratified, or independent.

If row i is expected e_i times and drawn c_i times, then sum_i (c_i / e_i) f_i is unbiased for
sum_i f_i (Hansen and Hurwitz, 1943), with least variance for e_i in proportion to |f_i|.
"""

import numpy as np

cimport cython


def draw(
    const double[::1] curvature, const double[::1] weights, const double[::1] norms, double floor,
    const double[::1] uniforms, Py_ssize_t[::1] rows, double[::1] multiplicity,
):
    """Draw rows in proportion to (curvature + floor * weight) * (1 + norm); return how many.

    The rows' expected counts are laid end to end and cut into strata of length one; each uniform
    number picks a point in its stratum. That has less variance than independent draws. A row's
    multiplicity is its count over its expected count, or 1 if it is certain to be drawn, so that
    weighted sums are unbiased.
    """
    cdef Py_ssize_t i, count, n = 0, stratum = 0, size = uniforms.shape[0]
    cdef bint has_norms = norms is not None
    cdef double expected, scale, end = 0, total = 0
    with nogil:
        for i in range(weights.shape[0]):
            total += (curvature[i] + floor * weights[i]) * (1 + (norms[i] if has_norms else 0))
        scale = size / total
        for i in range(weights.shape[0]):
            expected = scale * (curvature[i] + floor * weights[i]) * (1 + (norms[i] if has_norms else 0))
            end += expected
            count = 0
            while stratum < size and stratum + uniforms[stratum] < end:
                stratum += 1
                count += 1
            if count:
                # A row that spans two strata covers one whole, and is certain to be drawn.
                rows[n], multiplicity[n] = i, 1 if expected >= 2 else count / expected
                n += 1
    return n


@cython.final
cdef class Lottery:
    """Draws rows by their chances, in constant time, with Chen and Asau's guide table."""

    cdef const double[::1] ends
    cdef const Py_ssize_t[::1] guide

    def __init__(self, chances):
        ends = np.append(chances.cumsum()[:-1], np.inf)
        # With a power of two, the cell of a uniform number is found without rounding.
        n_cells = 1 << len(ends).bit_length()
        self.ends, self.guide = ends, ends.searchsorted(np.arange(n_cells) / n_cells)

    def rows(self, const double[::1] uniforms):
        """Return the inverse of the rows' cumulative distribution at each number in [0, 1)."""
        cdef Py_ssize_t i, row
        cdef Py_ssize_t[::1] found = np.empty(uniforms.shape[0], np.intp)
        with nogil:
            for i in range(uniforms.shape[0]):
                row = self.guide[<Py_ssize_t>(uniforms[i] * self.guide.shape[0])]
                while self.ends[row] < uniforms[i]:
                    row += 1
                found[i] = row
        return np.asarray(found)
