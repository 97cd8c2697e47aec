# The moves. Each leaves the model's distribution unchanged and stays inside the limits.
# erpm/engine/moves.py lists them, with their first shares and the conditions that each needs.

from erpm_ext.sampler.state cimport Chain, Guide


# The flags, from CONDITIONS, that hold for the block that a chain has loaded.
cdef int conditions(const Chain* c, bint fixed_sizes) noexcept nogil

# Make `count` proposals of one move, from MOVES. Those that start from an actor take actors in turn
# from `cursor`, which mixes faster than drawing them, and suits the processor's caches.
cdef void propose(Chain* c, int move, const Guide* guide, int* cursor,
                  long long count) noexcept nogil
