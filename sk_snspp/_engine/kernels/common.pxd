cimport cython

ctypedef double[::1] Vector
ctypedef fused Contiguous:
    Vector
    double[:, ::1]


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

    cdef int spend(self, double nanoseconds) except -1 nogil


cpdef double rounding_error(double value, double squared_slope, double bulk) noexcept nogil
cdef double nth_largest(double[::1] values, Py_ssize_t size, Py_ssize_t rank) noexcept nogil
cdef void combine(
    const double[:, ::1] a, double factor, const double[:, ::1] b, double[:, ::1] out
) noexcept nogil
cdef double dot(Contiguous a, Contiguous b) noexcept nogil
