cdef class RowLoss:
    cdef void slope(
        self, const double* prediction, Py_ssize_t n_outputs, double y, double* out
    ) noexcept nogil
