# A partition of a network's nodes, with the counts that its collapsed posterior needs.
#
# Groups live in slots. `slots[:ngroups]` are in use, and `slots[ngroups]` is an empty one that
# stands for "a new group". A node that is taken out has label -1, and its ties do not count.
# To move a node: take_out (count_ties if it is out already), then any of the gains, then put_in.
# Every gain is a change in the log posterior.

from libc.stdint cimport int64_t, uint64_t

from erpm_ext.esbm.blocks cimport Law
from erpm_ext.esbm.terms cimport GroupTerms


cdef class State:
    cdef int n, ngroups, capacity
    cdef int[::1] labels, sizes, slots, slot_position
    cdef uint64_t fingerprint  # a hash of the partition, whichever slots its groups have
    cdef uint64_t[::1] group_keys
    cdef uint64_t version  # changes with the shapes and the penalty, and so with every gain

    # The network by rows. If directed, rows n to 2n - 1 hold the ties received.
    cdef bint has_network, has_hidden, directed
    cdef const int64_t[::1] row_start, weight
    cdef const int[::1] neighbour
    cdef int64_t[:, ::1] ties  # tallies between slots; symmetric if undirected

    # The block prior: a and b within groups, and then between them.
    cdef double[4] shapes
    cdef bint learns_a, learns_b
    cdef Law inner, law
    cdef double[:, ::1] tables  # owns what the two laws point to

    # The ties of the node last counted, by slot, and the slots that have any.
    cdef int64_t[::1] sent, received
    cdef int[::1] touched
    cdef int ntouched

    # quiet[h, k] is the change in the blocks of h with k when h gains a node with no tie to k.
    # It makes a Gibbs step cost groups times touched groups, not groups squared.
    cdef double[:, ::1] quiet
    cdef double[::1] quiet_sum

    # The prior: a log weight for the number of groups, and one for each group's size.
    # What it forbids keeps a finite weight, less a penalty for each step from what it allows.
    cdef bint limited
    cdef double[::1] by_ngroups, by_size
    cdef const double[::1] free_by_ngroups, free_by_size, ngroups_faults, size_faults
    cdef bint has_terms
    cdef GroupTerms terms

    # Attributes. Levels are numbered across all categorical attributes.
    cdef const int[:, ::1] levels
    cdef const int64_t[::1] level_start
    cdef const double[::1] level_table
    cdef int[:, ::1] level_counts
    cdef const double[:, ::1] values, normal_priors
    cdef double[:, ::1] sums, squares

    cdef int reserve(self, int ngroups) except -1 nogil
    cdef int assign(self, const int[::1] labels) except -1 nogil
    cdef void set_shapes(self, const double* shapes) noexcept nogil
    cdef void set_penalty(self, double penalty) noexcept nogil
    cdef bint is_allowed(self) noexcept nogil
    cdef void count_ties(self, int node) noexcept nogil
    cdef void take_out(self, int node) noexcept nogil
    cdef void put_in(self, int node, int group) noexcept nogil

    cdef double join_gain(self, int node, int group) noexcept nogil  # with no penalty on sizes
    # The same for every slot up to the new one, by position. It needs `quiet` to be up to date
    # for the state before the node left `origin`.
    cdef void join_gains(self, int node, int origin, double* gains) noexcept nogil
    cdef double merge_gain(self, int first, int second) noexcept nogil  # without `by_ngroups`
    cdef void refresh_group(self, int group) noexcept nogil
    cdef void refresh_all(self) noexcept nogil

    cdef double log_likelihood(self) noexcept nogil  # without the factorials of counts
    cdef double log_prior(self) noexcept nogil  # with the attributes' own probability
