# Draws the learned a and b of the block prior, within groups and between them, given a partition.

from libc.stdint cimport int64_t

from erpm_ext.esbm.state cimport State
from erpm_ext.rng cimport Rng


cdef class ShapeSampler:
    cdef State state
    cdef double[2] logs  # of the a and b that are being drawn
    # The distinct blocks of one kind: ties, pairs, and how many blocks have those.
    cdef double[:, ::1] cases
    cdef int ncases
    cdef int[::1] places  # of recent cases, by hash

    cdef int update(self, Rng* rng) except -1 nogil
    cdef void add_case(self, int64_t tally, int64_t pairs) noexcept nogil
    cdef double density(self, double log_a, double log_b) noexcept nogil
    cdef void slide(self, Rng* rng, double along_a, double along_b) noexcept nogil
