"""Sets of indices, in about the time that it takes to read them."""

import numpy as np

from libc.stdint cimport uint64_t

from .simd cimport index

cdef enum:
    WORDS_PER_INDEX = 16  # words of a bitmap that take as long to scan as an index takes to sort


cdef inline int _count_bits(uint64_t word) noexcept nogil:
    word -= (word >> 1) & <uint64_t>0x5555555555555555
    word = (word & <uint64_t>0x3333333333333333) + ((word >> 2) & <uint64_t>0x3333333333333333)
    word = (word + (word >> 4)) & <uint64_t>0x0F0F0F0F0F0F0F0F
    return (word * <uint64_t>0x0101010101010101) >> 56


def renumber(const index[::1] indices, Py_ssize_t length):
    """Return what `np.unique` does with `return_inverse`, for indices below `length`."""
    cdef Py_ssize_t at, j, n = 0, n_words = length // 64 + 1
    if n_words > WORDS_PER_INDEX * indices.shape[0]:
        found, inverse = np.unique(indices, return_inverse=True)
        return found.astype(np.intp), inverse.astype(np.asarray(indices).dtype)
    # A bit per index, and beside each word the count of the bits before it.
    cdef uint64_t[:, ::1] words = np.zeros((n_words, 2), np.uint64)
    cdef index[::1] places = np.empty_like(indices)
    cdef Py_ssize_t[::1] distinct = np.empty(min(indices.shape[0], length), np.intp)
    cdef uint64_t one = 1
    with nogil:
        for at in range(indices.shape[0]):
            words[indices[at] >> 6, 0] |= one << (indices[at] & 63)
        for j in range(n_words):
            words[j, 1] = n
            n += _count_bits(words[j, 0])
        for at in range(indices.shape[0]):
            j = indices[at]
            places[at] = words[j >> 6, 1] + _count_bits(words[j >> 6, 0] & ((one << (j & 63)) - 1))
            distinct[places[at]] = j
    return np.asarray(distinct)[:n], np.asarray(places)


def common_places(const Py_ssize_t[::1] these, const Py_ssize_t[::1] those):
    """Return the places, in each of two rising arrays, of the indices that are in both."""
    cdef Py_ssize_t i = 0, j = 0, n = 0, a, b
    cdef Py_ssize_t[:, ::1] places = np.empty((2, min(these.shape[0], those.shape[0])), np.intp)
    with nogil:
        # A merge without branches, which could not be predicted.
        while i < these.shape[0] and j < those.shape[0]:
            a, b, places[0, n], places[1, n] = these[i], those[j], i, j
            i, j, n = i + (a <= b), j + (b <= a), n + (a == b)
    return tuple(np.asarray(places)[:, :n])
