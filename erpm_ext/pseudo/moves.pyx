"""Lists the transfers and swaps that lead from the observed partition, or a weighted sample.

In the full list a move and its reverse have one weight: for a transfer, one over the larger of
their numbers of groups, and for a swap, one over the size of the pool. A sampled move has that
weight divided by the number of times that it is expected in the sample.
"""

import numpy as np

from libc.stdint cimport uint64_t

from erpm_ext.rng cimport Rng, seed_rng, uniform
from erpm_ext.search cimport first_not_below
from erpm_ext.stop cimport Stop

# The target of an actor who leaves to be alone, and the partner of a transfer.
cdef int NONE = -1


cdef struct Draws:
    # One random place in each stretch of a list, so that each is expected 1 / stride times.
    double stride
    int length, turn


cdef inline Draws draws_from(int length, double rate) noexcept nogil:
    return Draws(1 / rate, length, 0)


cdef inline int next_place(Draws* draws, Rng* rng) noexcept nogil:
    """The next place, or -1 after the last."""
    cdef double place = draws.turn
    draws.turn += 1
    if draws.stride != 1:
        place = (place + uniform(rng)) * draws.stride
    return <int>place if place < draws.length else -1


cdef class MoveLister:
    """The moves of some actors. One object serves one thread.

    A sample has two independent halves, whose difference measures its error. In each half an actor
    makes up to `draws` uniform draws of each kind of move, and as many that follow its guides.
    """

    cdef const int[::1] groups, members, starts, group_blocks, first_groups, member_strata, strata
    cdef const int[::1] pools, pool_starts, pool_rows
    cdef const int[::1] guide_starts, guides, entry_starts, entries
    cdef const int[:, ::1] limits
    cdef double draws
    cdef Rng rng
    cdef int[:, ::1] found  # actor, target, partner and half
    cdef double[::1] weights
    cdef Py_ssize_t count

    def __init__(self, membership, guides, double draws, uint64_t seed):
        self.groups, self.members = membership.groups, membership.members
        self.starts, self.group_blocks = membership.starts, membership.group_blocks
        self.first_groups, self.limits = membership.first_groups, membership.limits
        self.strata, self.member_strata = membership.strata, membership.member_strata
        self.pools, self.pool_starts = membership.pools, membership.pool_starts
        self.pool_rows = membership.pool_rows
        self.guide_starts, self.guides = guides.starts, guides.lists
        self.entry_starts, self.entries = guides.entry_starts, guides.entries
        self.draws = draws
        seed_rng(&self.rng, seed)

    def moves_of(self, const int[::1] actors, Stop stop):
        """Rows of (actor, target group, partner, half), and their weights.

        The half is 1 or -1, or 0 for a move that is listed for certain.
        """
        cdef Py_ssize_t place
        self.found, self.weights, self.count = np.empty((64, 4), dtype=np.intc), np.empty(64), 0
        with nogil:
            for place in range(actors.shape[0]):
                if stop.flag:
                    break
                self.list_transfers(actors[place])
                self.list_swaps(actors[place])
        return np.array(self.found[: self.count]), np.array(self.weights[: self.count])

    cdef int add(self, int actor, int target, int partner, int half,
                 double weight) except -1 nogil:
        if self.count == self.weights.shape[0]:
            with gil:
                self.found = np.concatenate([self.found, self.found])
                self.weights = np.concatenate([self.weights, self.weights])
        self.found[self.count, 0], self.found[self.count, 1] = actor, target
        self.found[self.count, 2], self.found[self.count, 3] = partner, half
        self.weights[self.count] = weight
        self.count += 1
        return 0

    cdef inline int size(self, int group) noexcept nogil:
        return self.starts[group + 1] - self.starts[group]

    cdef inline int length(self, int guide) noexcept nogil:
        return self.entry_starts[guide + 1] - self.entry_starts[guide]

    cdef inline double draws_per_entry(self, int actor, int guide) noexcept nogil:
        cdef int n_guides = self.guide_starts[actor + 1] - self.guide_starts[actor]
        return self.draws / n_guides / self.length(guide)

    cdef inline double partner_rate(self, double per_entry, int candidates) noexcept nogil:
        return min(max(per_entry, 1.0) / candidates, 1.0)

    cdef inline int first_candidate(self, int group, int stratum) noexcept nogil:
        """Where a stratum begins among the members of a group."""
        return first_not_below(
            &self.member_strata[0], self.starts[group], self.starts[group + 1], stratum)

    cdef double guided_rate(self, int actor, int target, bint swap) noexcept nogil:
        """How often, in one half, an actor's guides give one move into a group."""
        cdef double total = 0, per_entry, rate
        cdef int place, guide, low, high, hits, candidates, stratum
        for place in range(self.guide_starts[actor], self.guide_starts[actor + 1]):
            guide = self.guides[place]
            high = self.entry_starts[guide + 1]
            low = first_not_below(&self.entries[0], self.entry_starts[guide], high, target)
            if low == high or self.entries[low] != target:
                continue
            hits = first_not_below(&self.entries[0], low, high, target + 1) - low
            per_entry = self.draws_per_entry(actor, guide)
            rate = hits * min(per_entry, 1.0)
            if swap:
                stratum = self.strata[actor]
                candidates = (self.first_candidate(target, stratum + 1)
                              - self.first_candidate(target, stratum))
                rate *= self.partner_rate(per_entry, candidates)
            total += rate
        return total

    cdef int add_transfer(self, int actor, int target, int half, double rate) except -1 nogil:
        cdef int block = self.group_blocks[target]
        cdef int n_groups = self.first_groups[block + 1] - self.first_groups[block]
        if target == self.groups[actor] or self.size(target) >= self.limits[block, 1]:
            return 0
        if half:
            rate = 2 * (rate + self.guided_rate(actor, target, False))
        return self.add(actor, target, NONE, half, 1 / (rate * n_groups))

    cdef int list_transfers(self, int actor) except -1 nogil:
        cdef int group = self.groups[actor], block = self.group_blocks[group]
        cdef int first = self.first_groups[block], n_groups = self.first_groups[block + 1] - first
        cdef int size = self.size(group), half, place, guide
        cdef double rate = self.draws / n_groups
        cdef Draws draws
        if size == self.limits[block, 0] and (size > 1 or n_groups == self.limits[block, 2]):
            return 0
        if self.limits[block, 4]:
            return 0
        if size > 1 and self.limits[block, 0] == 1 and n_groups < self.limits[block, 3]:
            if 4 * self.draws >= 1:
                self.add(actor, NONE, NONE, 0, 1.0 / (n_groups + 1))
            else:
                for half in range(-1, 2, 2):
                    if uniform(&self.rng) < self.draws:
                        self.add(actor, NONE, NONE, half, 0.5 / self.draws / (n_groups + 1))
        if 4 * rate >= 1:  # a sample could be as long as the full list
            for place in range(n_groups):
                self.add_transfer(actor, first + place, 0, 1)
            return 0
        for half in range(-1, 2, 2):
            draws = draws_from(n_groups, rate)
            while (place := next_place(&draws, &self.rng)) >= 0:
                self.add_transfer(actor, first + place, half, rate)
            for guide in range(self.guide_starts[actor], self.guide_starts[actor + 1]):
                self.follow(actor, self.guides[guide], False, half, rate)
        return 0

    cdef int add_swap(self, int actor, int partner, int half, double rate) except -1 nogil:
        cdef int pool = self.pools[actor], group = self.groups[actor], target = self.groups[partner]
        if target == group:
            return 0
        if half:  # either actor may draw the other
            rate = 2 * (2 * rate + self.guided_rate(actor, target, True)
                        + self.guided_rate(partner, group, True))
        rate *= self.pool_starts[pool + 1] - self.pool_starts[pool]
        return self.add(actor, target, partner, half, 1 / rate)

    cdef int list_swaps(self, int actor) except -1 nogil:
        cdef int pool = self.pools[actor], first = self.pool_starts[pool]
        cdef int length = self.pool_starts[pool + 1] - first, half, place, guide
        cdef double rate = self.draws / length
        cdef Draws draws
        if 8 * rate >= 1:  # a sample could be as long as the full list, which has each pair once
            for place in range(first, first + length):
                if self.pool_rows[place] > actor:
                    self.add_swap(actor, self.pool_rows[place], 0, 1)
            return 0
        for half in range(-1, 2, 2):
            draws = draws_from(length, rate)
            while (place := next_place(&draws, &self.rng)) >= 0:
                self.add_swap(actor, self.pool_rows[first + place], half, rate)
            for guide in range(self.guide_starts[actor], self.guide_starts[actor + 1]):
                self.follow(actor, self.guides[guide], True, half, rate)
        return 0

    cdef int follow(self, int actor, int guide, bint swap, int half, double rate) except -1 nogil:
        """Draw moves into the groups that one guide lists. `rate` is that of uniform draws."""
        cdef double per_entry = self.draws_per_entry(actor, guide)
        cdef Draws partners, draws = draws_from(self.length(guide), min(per_entry, 1.0))
        cdef int place, target, first, candidates
        while (place := next_place(&draws, &self.rng)) >= 0:
            target = self.entries[self.entry_starts[guide] + place]
            if not swap:
                self.add_transfer(actor, target, half, rate)
                continue
            first = self.first_candidate(target, self.strata[actor])
            candidates = self.first_candidate(target, self.strata[actor] + 1) - first
            if candidates:
                partners = draws_from(candidates, self.partner_rate(per_entry, candidates))
                while (place := next_place(&partners, &self.rng)) >= 0:
                    self.add_swap(actor, self.members[first + place], half, rate)
        return 0
