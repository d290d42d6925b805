"""Sets of indices, in about the time that it takes to read them; and samples of rows.

If row i is expected e_i times and drawn c_i times, then sum_i (c_i / e_i) f_i is unbiased for
sum_i f_i (Hansen and Hurwitz, 1943), with least variance for e_i in proportion to |f_i|.
"""

import numpy as np

cimport cython
from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.stdint cimport uint64_t

from .simd cimport cloned, index

cdef enum:
    WORDS_PER_INDEX = 16  # words of a bitmap that take as long to scan as an index takes to sort


cdef inline int _count_bits(uint64_t word) noexcept nogil:
    """Compilers know this idiom, and use the processor's instruction where there is one."""
    word -= (word >> 1) & <uint64_t>0x5555555555555555
    word = (word & <uint64_t>0x3333333333333333) + ((word >> 2) & <uint64_t>0x3333333333333333)
    word = (word + (word >> 4)) & <uint64_t>0x0F0F0F0F0F0F0F0F
    return (word * <uint64_t>0x0101010101010101) >> 56


cdef cloned _renumber(
    const index[::1] indices, uint64_t[:, ::1] words, index[::1] places, Py_ssize_t[::1] distinct
) noexcept nogil:
    """Set a bit per index, and beside each word the count of the bits before it."""
    cdef Py_ssize_t at, j, n = 0
    cdef uint64_t word, one = 1
    for at in range(indices.shape[0]):
        words[indices[at] >> 6, 0] |= one << (indices[at] & 63)
    for j in range(words.shape[0]):
        word, words[j, 1] = words[j, 0], n
        while word:
            distinct[n] = 64 * j + _count_bits(~word & (word - 1))
            word, n = word & (word - 1), n + 1
    for at in range(indices.shape[0]):
        j = indices[at]
        places[at] = words[j >> 6, 1] + _count_bits(words[j >> 6, 0] & ((one << (j & 63)) - 1))


def renumber(const index[::1] indices, Py_ssize_t length):
    """Return what `np.unique` does with `return_inverse`, for indices below `length`."""
    # The last word stays empty, and so has the count of all bits.
    cdef Py_ssize_t n_words = length // 64 + 2
    if n_words > WORDS_PER_INDEX * indices.shape[0]:
        found, inverse = np.unique(indices, return_inverse=True)
        return found.astype(np.intp), inverse.astype(np.asarray(indices).dtype)
    cdef uint64_t[:, ::1] words = np.zeros((n_words, 2), np.uint64)
    cdef index[::1] places = np.empty_like(indices)
    cdef Py_ssize_t[::1] distinct = np.empty(min(indices.shape[0], length), np.intp)
    with nogil:
        _renumber(indices, words, places, distinct)
    return np.asarray(distinct)[:words[n_words - 1, 1]], np.asarray(places)


def bitmap(const Py_ssize_t[::1] members, Py_ssize_t length):
    """Return words whose bits mark the members. A million indices then fit the second cache."""
    cdef uint64_t[::1] words = np.zeros(length // 64 + 1, np.uint64)
    cdef Py_ssize_t i
    for i in range(members.shape[0]):
        words[members[i] >> 6] |= <uint64_t>1 << (members[i] & 63)
    return np.asarray(words)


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
