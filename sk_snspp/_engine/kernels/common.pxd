cimport cython

ctypedef double[::1] Vector
ctypedef fused Contiguous:
    Vector
    double[:, ::1]

# A part of a matrix: the listed lines from `first` to `last`, in their places from `start` to
# `stop`. Threads take this in place of slices, whose shared count of users would stall them.
cdef struct Patch:
    Py_ssize_t first, last, start, stop


@cython.final
cdef class Indices:
    cdef Py_ssize_t[::1] items
    cdef Py_ssize_t size
    cdef bint is_range


cdef inline Py_ssize_t at(Indices indices, Py_ssize_t place) noexcept nogil:
    return place if indices.is_range else indices.items[place]


cdef inline void push(Indices indices, Py_ssize_t item) noexcept nogil:
    indices.items[indices.size] = item
    indices.size += 1


@cython.final
cdef class Watch:
    cdef object clock
    cdef double unchecked
    cdef bint expired

    cdef int spend(self, double cost) except -1 nogil


cpdef double rounding_error(double value, double squared_slope, double bulk) noexcept nogil
cdef double nth_largest(double[::1] values, Py_ssize_t size, Py_ssize_t rank) noexcept nogil
cdef void combine(
    const double[:, ::1] a, double factor, const double[:, ::1] b, double[:, ::1] out,
    Py_ssize_t start=*, Py_ssize_t stop=*,
) noexcept nogil
cdef void add_to(double* total, const double* part, Py_ssize_t size) noexcept nogil
cdef double dot(Contiguous a, Contiguous b) noexcept nogil
