cdef extern from "vector_math.h" nogil:
    # The return type of a function whose loops are compiled for each kind of processor.
    ctypedef void vectorised "VECTORISED void"

    double plain_exp(double x)
    double plain_log(double x)
    double scaled_tail(double z)
    float rough_tail(float z)
    float normal_score(float level)
    double quarter_sine(double angle)
    void exp_each(double* values, Py_ssize_t count)
    void log_each(double* values, int count)
    void sin_each(double* values, int count)
    void add_multiple(double* target, const double* source, double factor, int count)

cdef enum:
    # A sum or a product runs in this many lanes, so that its rounding is the same with any vectors.
    LANES = 32
