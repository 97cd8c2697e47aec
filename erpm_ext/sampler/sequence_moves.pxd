# The moves that are long sequences of transfers or swaps, judged as a whole.

from erpm_ext.sampler.state cimport Chain


cdef void resize(Chain* c) noexcept nogil
cdef void open_or_close(Chain* c) noexcept nogil
cdef void trade_sizes(Chain* c) noexcept nogil
cdef void rotate(Chain* c, int i) noexcept nogil
