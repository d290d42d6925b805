"""Small tools of the compiled solvers."""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.float cimport DBL_EPSILON
from libc.math cimport sqrt

from .simd cimport cloned, dot_double

from . import costs

cdef double CHECK_INTERVAL = costs.CHECK_INTERVAL


@cython.final
cdef class Indices:
    """An empty list with room for `capacity` indices, or the whole range, which takes no memory."""

    def __init__(self, Py_ssize_t capacity, bint is_range=False):
        self.is_range, self.size = is_range, capacity if is_range else 0
        self.items = None if is_range else np.empty(capacity, np.intp)


@cython.final
cdef class Watch:
    """Lets code without the GIL obey the time limit and Ctrl-C."""

    def __init__(self, clock):
        self.clock = clock

    cdef int spend(self, double cost) except -1 nogil:
        """Count `cost` nanoseconds of work; every CHECK_INTERVAL, check signals and the clock."""
        self.unchecked += cost
        if self.unchecked >= CHECK_INTERVAL:
            self.unchecked = 0
            with gil:
                PyErr_CheckSignals()
                self.expired = self.clock.expired
        return 0


cpdef double rounding_error(double value, double squared_slope, double bulk) noexcept nogil:
    """Estimate the error in a mean loss whose predictions sum terms of total size `bulk`."""
    return DBL_EPSILON * (64 * value + 2 * sqrt(squared_slope) * bulk)


cdef double nth_largest(double[::1] values, Py_ssize_t size, Py_ssize_t rank) noexcept nogil:
    """Return the rank-th largest value, from 0, by Hoare's selection; it reorders `values`."""
    cdef Py_ssize_t low = 0, high = size - 1, left, right
    cdef double pivot
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] > pivot:
                left += 1
            while values[right] < pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    return values[rank]


cdef cloned _combine(
    const double* a, double factor, const double* b, double* out, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        out[i] = a[i] + factor * b[i]


cdef void combine(
    const double[:, ::1] a, double factor, const double[:, ::1] b, double[:, ::1] out,
    Py_ssize_t start=0, Py_ssize_t stop=PY_SSIZE_T_MAX,
) noexcept nogil:
    """Set columns `start:stop` of out to those of a + factor * b; out may alias a or b."""
    cdef Py_ssize_t k
    stop = min(stop, a.shape[1])
    if start < stop:
        for k in range(a.shape[0]):
            _combine(&a[k, start], factor, &b[k, start], &out[k, start], stop - start)


cdef void add_to(double* total, const double* part, Py_ssize_t size) noexcept nogil:
    _combine(total, 1, part, total, size)


cdef cloned _dot(const double* a, const double* b, Py_ssize_t size, double* out) noexcept nogil:
    out[0] = dot_double(a, b, size)


cdef double dot(Contiguous a, Contiguous b) noexcept nogil:
    """Return the sum of the products of two vectors' entries, or of two matrices'."""
    cdef double total = 0
    if Contiguous is Vector:
        if a.shape[0]:
            _dot(&a[0], &b[0], a.shape[0], &total)
    elif a.shape[0] and a.shape[1]:
        _dot(&a[0, 0], &b[0, 0], a.shape[0] * a.shape[1], &total)
    return total
