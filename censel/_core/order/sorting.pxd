from libc.stdint cimport uint32_t


cdef Py_ssize_t tally_size(Py_ssize_t n) noexcept nogil
cdef void sort_into(double *key, uint32_t *label, double *sorted_key, uint32_t *sorted_label,
                    Py_ssize_t n, uint32_t *tally) noexcept nogil
