from libc.stdint cimport uint32_t


cdef Py_ssize_t tally_size(Py_ssize_t n) noexcept nogil
cdef void sort_into(double *key, uint32_t *label, double *sorted_key, uint32_t *sorted_label,
                    Py_ssize_t n, uint32_t *tally) noexcept nogil


cdef inline uint32_t counts_to_offsets(uint32_t *tally, Py_ssize_t n_buckets) noexcept nogil:
    """Turn the buckets' counts into their starting offsets, and return the largest count."""
    cdef Py_ssize_t b
    cdef uint32_t count, total = 0, largest = 0
    for b in range(n_buckets):
        count = tally[b]
        tally[b] = total
        total += count
        largest = max(largest, count)
    return largest
