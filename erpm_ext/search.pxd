# Binary search in a rising array.

ctypedef fused Number:
    int
    double


cdef inline int first_not_below(const Number* values, int low, int high,
                                Number value) noexcept nogil:
    """The first place from `low` whose entry is at least `value`, or else `high`."""
    cdef int middle
    while low < high:
        middle = low + (high - low) // 2
        if values[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low
