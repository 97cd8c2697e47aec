# What every chain on one model shares, and how a chain takes up one block at given parameters.

from erpm_ext.kernels cimport Kernels
from erpm_ext.sampler.state cimport MOST_REDRAWN, Chain, Guide, Strata, Tracker


cdef enum Role:
    # Where a folded chain keeps a term's energy. It cannot keep that of the last two.
    SIZES, TABLE, SPARSE, DIRECT, TRACKED, OVERALL


cdef struct Block:
    int index, start, stop, min_size, max_size, min_groups, max_groups, fixed_sizes
    int own_kinds  # the block is small, so each actor is a kind and the table holds every link
    int looks_ahead  # the block outgrows the fast caches (lookahead.pxd)


cdef struct MoveEntry:
    int move, guide  # the guide is -1 for none
    int needs  # the conditions under which it can change a block


cdef class Plan:
    cdef Kernels kernels
    cdef const Block* blocks
    cdef int n_blocks, largest_block, largest_table, most_slots
    cdef int n_kinds, n_ties, n_guides, n_moves
    cdef double folded_size  # if the mean actor's group is larger, trackers are quicker than links
    cdef int tally_size
    cdef const int* roles
    cdef const double* link_weights
    cdef const int* kinds
    cdef const int* representatives
    cdef const int* tie_offsets
    cdef const int* tie_targets
    cdef Tracker* trackers  # one for each term
    cdef Strata strata
    cdef Guide* guides
    cdef const MoveEntry* moves
    cdef list keep_alive

    cdef int fill_tracker(self, Tracker* tracker, record) except -1

    # Set the chain's energies, then its groups. Labels count from 0 and respect the limits.
    cdef void load(self, Chain* c, const Block* block, const double* theta, const int* labels,
                   double** received) noexcept nogil


cdef inline int count_slots(const Block* block) noexcept nogil:
    """The most groups that can hold anyone, even in the middle of a move."""
    cdef int n = block.stop - block.start
    return min(n // block.min_size + MOST_REDRAWN, n) + 1


# Write the chain's labels, numbered in order of first appearance.
cdef void write_labels(Chain* c, int* labels) noexcept nogil

# Give back the memory that the loaded block's groups took.
cdef void unload(Chain* c) noexcept nogil
