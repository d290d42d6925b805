from ...kernels.common cimport Indices


cdef class Metric:
    cdef Py_ssize_t size
    cdef const double[::1] diagonal

    cdef void multiply(
        self, const double[::1] v, Indices given, Indices wanted, double[::1] out
    ) noexcept nogil
    cdef double element(self, Py_ssize_t entry, Py_ssize_t other) noexcept nogil
    cdef void add_upper(self, Indices entries, double[:, ::1] out) noexcept nogil
    cdef double cost(self, Py_ssize_t n_entries) noexcept nogil
