from .simd cimport index, real


cdef void line_dots(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const Py_ssize_t[::1] lines, Py_ssize_t width, const double[::1] V, double[::1] out,
) noexcept nogil
cdef void line_sum(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const Py_ssize_t[::1] lines, Py_ssize_t width, const double[::1] V, double[::1] out,
) noexcept nogil
