cdef double effective_rows(const double[::1] h) noexcept nogil
cdef double share_kept(const double[::1] h, double n_rows) noexcept nogil
cdef void thin(const double[::1] h, double n_rows, double[::1] out) noexcept nogil
