from ..kernels.common cimport Patch
from ..kernels.simd cimport index, real


cdef Py_ssize_t seek(
    const index[::1] indices, Py_ssize_t at, Py_ssize_t end, Py_ssize_t wanted
) noexcept nogil
cdef void line_product(
    const real[::1] data, const index[::1] indices, const index[::1] indptr,
    const Py_ssize_t[::1] lines, Patch patch, double* by_line, double* along, Py_ssize_t length,
    bint sums_lines,
) noexcept nogil
