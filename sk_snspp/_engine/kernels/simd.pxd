from libc.stdint cimport int32_t, int64_t

ctypedef fused real:
    float
    double

# A second precision, which varies apart from `real`.
ctypedef fused stored:
    float
    double

ctypedef fused index:
    int32_t
    int64_t

cdef extern from "simd.h" nogil:
    # The return type of a function that is compiled once per instruction set. It must stand above
    # its callers, or Clang 14 silently compiles it to nothing. It cannot return a value, since
    # Cython would also declare variables with this type, which Clang refuses.
    ctypedef void cloned "CLONED void"

    double dot_float(const float*, const double*, Py_ssize_t)
    double dot_double(const double*, const double*, Py_ssize_t)
    double squares_float(const float*, const double*, Py_ssize_t)
    double squares_double(const double*, const double*, Py_ssize_t)
    void drift(const double* now, double* before, const double* weights, Py_ssize_t n, double* out)
    double sum_of(const double*, Py_ssize_t)
    double sum_of_distances(const double*, const double*, Py_ssize_t)
    void dot4_float(const float*, const float*, const float*, const float*,
                    const double*, Py_ssize_t, double*)
    void dot4_double(const double*, const double*, const double*, const double*,
                     const double*, Py_ssize_t, double*)
    void sweep4_float(const float**, const float**, const double*, const double*, double*,
                      Py_ssize_t, double*)
    void sweep4_double(const double**, const double**, const double*, const double*, double*,
                       Py_ssize_t, double*)
    void moments_float(const float*, const float*, const double*, const double*, int,
                       const double*, Py_ssize_t, double*)
    void moments_double(const double*, const double*, const double*, const double*, int,
                        const double*, Py_ssize_t, double*)
    void wide_float_int32_t(const float*, const int32_t*, Py_ssize_t, double*, double*, Py_ssize_t,
                            bint)
    void wide_float_int64_t(const float*, const int64_t*, Py_ssize_t, double*, double*, Py_ssize_t,
                            bint)
    void wide_double_int32_t(const double*, const int32_t*, Py_ssize_t, double*, double*, Py_ssize_t,
                             bint)
    void wide_double_int64_t(const double*, const int64_t*, Py_ssize_t, double*, double*, Py_ssize_t,
                             bint)
    double exp_and_rest(double, double*)
    double exp_held(double)
    double log1p_positive(double)
    void prefetch(const void*)
