# Judges proposals under any terms. A move of many actors relocates them, then ends with `conclude`
# or `roll_back`. A tracked chain judges a transfer or a swap before it moves anyone.

from erpm_ext.sampler.state cimport Chain


# Move an actor to another group, remembering how to undo it. Returns the change in link energy,
# which is zero in a tracked chain.
cdef double relocate(Chain* c, int i, int h) noexcept nogil

# Accept or undo. `relocated_gain` sums what `relocate` returned, and the rest is added here.
# `log_ratio` is the log of the chance of the reverse proposal over that of this one.
cdef void conclude(Chain* c, double relocated_gain, double log_ratio) noexcept nogil

cdef void roll_back(Chain* c) noexcept nogil

# For a chain that is not simple. `ratio` is the chance of the reverse proposal over this one's.
cdef void judge_transfer(Chain* c, int i, int h, double ratio) noexcept nogil
cdef void judge_swap(Chain* c, int i, int j, double ratio) noexcept nogil

# The change in energy from a transfer, by the terms that are quick to ask. It steers proposals.
cdef double rough_gain(Chain* c, int i, int h) noexcept nogil

# A weight times a change, where a weight of minus infinity forbids any rise.
cdef double weigh(double weight, double change) noexcept nogil
