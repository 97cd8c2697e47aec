"""The collapsed Gibbs sampler of the extended stochastic block model, with merges and splits.

For the evidence, the first nodes of an order can be pinned: the chain then keeps to partitions
that agree with a reference partition on those nodes.

Where the prior limits the groups, single moves, merges and splits may not join all that it allows.
Each sweep then also makes an excursion: a few reversible sweeps under a mild penalty on what is
forbidden. It ends at the first allowed partition, or else is undone. A path and its reverse are in
detailed balance, so the posterior is kept exactly.
"""

cimport cython
from libc.math cimport INFINITY, exp, log, log1p
from libc.stdint cimport int64_t, uint64_t

import numpy as np

from erpm_ext.esbm.shapes cimport ShapeSampler
from erpm_ext.esbm.state cimport State
from erpm_ext.rng cimport Rng, below, seed_rng, uniform
from erpm_ext.stop cimport Stop


cdef enum:
    REMEMBERED = 16384
    LONGEST_EXCURSION = 3  # sweeps

cdef double FORBIDDING = 1e7  # a penalty that no gain outweighs, yet leaves sums eight digits
cdef double HIGHEST_MILD_PENALTY = 30


cdef inline double log_logistic(double x) noexcept nogil:
    return -log1p(exp(-x)) if x > 0 else x - log1p(exp(x))


cdef inline double relative_weight(double gap) noexcept nogil:
    """exp(gap) for a gap of at most 0, or 0 where adding it to 1 would change nothing."""
    return 0 if gap < -37 else exp(gap) if gap else 1


@cython.final
cdef class Chain:
    """One chain. What `pin` does depends only on the last `start` and the calls since."""

    cdef State state
    cdef ShapeSampler shape_sampler
    cdef Rng rng
    cdef double[::1] gains, merge_gains
    cdef int[::1] members, origins, departure
    cdef const int[::1] order, anchors
    cdef int npinned, nmembers
    cdef int merge_splits, handovers, swaps  # of each sweep
    cdef bint gibbs
    # A chain often returns to a partition, and most nodes then stay. Their chances of staying are
    # remembered by partition and node, which spares those steps all their work.
    cdef uint64_t[::1] known_keys
    cdef double[::1] known_chances
    cdef readonly long long proposed, accepted

    def __init__(self, State state, const int[::1] order=None, const int[::1] anchors=None):
        """`anchors[node]` is the first node in `order` of the same reference group."""
        self.state = state
        if state.learns_a or state.learns_b:
            self.shape_sampler = ShapeSampler(state)
        self.order = np.arange(state.n, dtype=np.intc) if order is None else order
        self.anchors = self.order if anchors is None else anchors
        self.gains, self.merge_gains = np.zeros((2, state.n + 2))
        self.known_keys, self.known_chances = np.zeros(REMEMBERED, np.uint64), np.zeros(REMEMBERED)
        self.members, self.origins, self.departure = np.zeros((3, state.n), np.intc)
        if state.limited:
            state.set_penalty(FORBIDDING)

    def start(self, const int[::1] labels, uint64_t seed, int npinned=0, shapes=None):
        """Go to a partition with labels in 0 to n - 1, and to these shapes if any are learned."""
        cdef double[4] given = self.state.shapes
        if shapes is not None:
            given = np.ravel(shapes).tolist()
        seed_rng(&self.rng, seed)
        self.npinned = npinned
        with nogil:
            self.state.assign(labels)
            if self.shape_sampler is not None:
                self.state.set_shapes(given)

    @property
    def shapes(self):
        return np.array(self.state.shapes)

    def current(self):
        """Return a copy of the current labels."""
        return np.array(self.state.labels[:self.state.n])

    def run(self, Stop stop, int ndraws, int thin, int merge_splits=5, int handovers=3,
            bint gibbs=True, double penalty=FORBIDDING):
        """Return labels, and rows of log-likelihood, log prior, number of groups and shapes.

        A lower `penalty` lets the chain leave what the prior allows, in search of a start.
        """
        cdef int[:, ::1] labels = np.zeros((ndraws, self.state.n), np.intc)
        cdef double[:, ::1] traces = np.zeros((ndraws, 7))
        cdef int draw, node, shape, _sweep
        self.merge_splits, self.handovers, self.gibbs = merge_splits, handovers, gibbs
        self.swaps = self.state.n - self.npinned if self.state.limited else 0
        with nogil:
            for draw in range(ndraws):
                for _sweep in range(thin):
                    if stop.flag:
                        break
                    self.iterate(stop, penalty)
                for node in range(self.state.n):
                    labels[draw, node] = self.state.labels[node]
                traces[draw, 0] = self.state.log_likelihood()
                traces[draw, 1] = self.state.log_prior()
                traces[draw, 2] = self.state.ngroups
                for shape in range(4):
                    traces[draw, 3 + shape] = self.state.shapes[shape]
                if stop.flag:
                    break
        if self.state.has_terms:
            self.state.terms.raise_failure()
        return np.asarray(labels), np.asarray(traces)

    def pin(self, Stop stop, int count):
        """Pin the next nodes in turn; return the log probability that a Gibbs step would agree."""
        cdef double[::1] log_chances = np.zeros(count)
        cdef int step
        with nogil:
            self.state.refresh_all()
            for step in range(count):
                if stop.flag:
                    break
                self.state.reserve(self.state.ngroups + 1)
                log_chances[step] = self.pin_next()
        return np.asarray(log_chances)

    cdef int iterate(self, Stop stop, double penalty) except -1 nogil:
        if self.shape_sampler is not None:
            self.shape_sampler.update(&self.rng)
        if not self.state.limited:
            return self.sweep(stop, False)
        self.state.set_penalty(penalty)
        self.sweep(stop, False)
        if penalty == FORBIDDING and self.state.is_allowed():
            self.make_excursion(stop)
        self.state.set_penalty(FORBIDDING)
        return 0

    cdef int sweep(self, Stop stop, bint backward) except -1 nogil:
        """Each move is reversible, so a sweep in a random direction is too."""
        cdef int step, move, total = self.merge_splits + self.handovers + self.swaps
        if self.gibbs and backward:
            self.gibbs_sweep(stop, True)
        for step in range(total):
            move = total - 1 - step if backward else step
            if stop.flag:
                break
            if move < self.merge_splits:
                self.merge_or_split(stop)
            elif move < self.merge_splits + self.handovers:
                self.hand_over(stop)
            else:
                self.swap()
        if self.gibbs and not backward:
            self.gibbs_sweep(stop, False)
        return 0

    cdef int make_excursion(self, Stop stop) except -1 nogil:
        cdef int node, _sweep
        for node in range(self.state.n):
            self.departure[node] = self.state.labels[node]
        self.state.set_penalty(HIGHEST_MILD_PENALTY ** uniform(&self.rng))
        for _sweep in range(LONGEST_EXCURSION):
            self.sweep(stop, below(&self.rng, 2))
            if self.state.is_allowed():
                return 0
        return self.state.assign(self.departure)

    cdef void swap(self) noexcept nogil:
        """Propose that two nodes trade groups, which no limit on sizes can forbid."""
        cdef int first = self.any_free_node(), second = self.any_free_node()
        cdef int home = self.state.labels[first], away = self.state.labels[second]
        if home == away or self.state.sizes[home] + self.state.sizes[away] == 2:
            return
        self.state.take_out(first)
        cdef double gain = -self.state.join_gain(first, home)
        self.state.take_out(second)
        gain += self.state.join_gain(second, home) - self.state.join_gain(second, away)
        self.state.put_in(second, home)
        self.state.count_ties(first)
        gain += self.state.join_gain(first, away)
        if log(uniform(&self.rng)) < gain:
            self.state.put_in(first, away)
        else:
            self.state.put_in(first, home)
            self.transfer(second, away)

    cdef int gibbs_sweep(self, Stop stop, bint backward) except -1 nogil:
        """Draw each free node's group: first whether it stays, and if not, where it goes."""
        cdef int index, node, origin, position, place
        cdef uint64_t key
        cdef double luck
        cdef bint stays
        self.state.refresh_all()
        for index in range(self.npinned, self.state.n):
            if stop.flag:
                break
            node = self.order[self.state.n - 1 + self.npinned - index if backward else index]
            luck = uniform(&self.rng)
            key = self.state.fingerprint + node + (self.state.version << 32)
            place = key % REMEMBERED
            if self.known_keys[place] == key and luck < self.known_chances[place]:
                continue
            if self.state.ngroups + 1 >= self.state.capacity:
                self.state.reserve(self.state.ngroups + 1)
            origin = self.lift(node)
            position = self.state.slot_position[origin]
            self.known_keys[place] = key
            self.known_chances[place] = exp(self.gains[position] - self.log_total())
            self.gains[position] = -INFINITY
            stays = luck < self.known_chances[place]
            self.settle(node, origin, origin if stays else self.draw_group())
        return 0

    cdef int lift(self, int node) noexcept nogil:
        """Take a node out, fill `gains`, and return the group that it left."""
        cdef int origin = self.state.labels[node]
        self.state.take_out(node)
        self.state.join_gains(node, origin, &self.gains[0])
        return origin

    cdef void settle(self, int node, int origin, int group) noexcept nogil:
        self.state.put_in(node, group)
        if group != origin:
            self.state.refresh_group(origin)
            self.state.refresh_group(group)

    cdef double largest_gain(self) noexcept nogil:
        cdef int position
        cdef double largest = -INFINITY
        for position in range(self.state.ngroups + 1):
            largest = max(largest, self.gains[position])
        return largest

    cdef double log_total(self) noexcept nogil:
        cdef int position
        cdef double largest = self.largest_gain(), total = 0
        for position in range(self.state.ngroups + 1):
            total += relative_weight(self.gains[position] - largest)
        return largest + log(total)

    cdef int draw_group(self) noexcept nogil:
        """Draw a slot in proportion to exp(gains), which this overwrites."""
        cdef int position
        cdef double largest = self.largest_gain(), total = 0
        for position in range(self.state.ngroups + 1):
            total += relative_weight(self.gains[position] - largest)
            self.gains[position] = total
        total *= uniform(&self.rng)
        position = 0
        while self.gains[position] < total:
            position += 1
        return self.state.slots[position]

    cdef double pin_next(self) noexcept nogil:
        cdef int index, group, node = self.order[self.npinned]
        cdef int origin = self.lift(node)
        cdef double agreeing, everything = self.log_total()
        if self.anchors[node] != node:
            group = self.state.labels[self.anchors[node]]
            agreeing = self.gains[self.state.slot_position[group]]
        else:  # the first of its reference group may join any group with no pinned node
            for index in range(self.npinned):
                group = self.state.labels[self.order[index]]
                self.gains[self.state.slot_position[group]] = -INFINITY
            agreeing = self.log_total()
            group = self.draw_group()
        self.settle(node, origin, group)
        self.npinned += 1
        return agreeing - everything

    cdef int merge_or_split(self, Stop stop) except -1 nogil:
        """Pick two nodes, and split their group between them or merge their two groups.

        The second node is never pinned, and pinned nodes stay with the first.
        """
        cdef int first, second, away, scans
        if self.npinned == self.state.n:
            return 0
        second = self.any_free_node()
        first = self.partner(second)
        if first == second:
            return 0
        self.proposed += 1
        scans = 2 * (below(&self.rng, 4) == 0)
        away = self.state.labels[second]
        if self.state.labels[first] == away:
            self.state.reserve(self.state.ngroups + 1)
            self.accepted += self.split(stop, first, second, scans)
            return 0
        if not self.holds_pinned(away):
            self.accepted += self.merge(stop, first, second, scans)
        return 0

    cdef bint holds_pinned(self, int group) noexcept nogil:
        cdef int index
        for index in range(self.npinned):
            if self.state.labels[self.order[index]] == group:
                return True
        return False

    cdef int partner(self, int node) noexcept nogil:
        """Draw any node, or one that shares a neighbour. The partition plays no part in this."""
        if not self.state.has_network or below(&self.rng, 2):
            return below(&self.rng, self.state.n)
        cdef int there = 0, back = 0  # where the rows of each step's direction begin
        if self.state.directed:
            there = self.state.n * below(&self.rng, 2)
            back = self.state.n - there
        if self.state.row_start[there + node] == self.state.row_start[there + node + 1]:
            return node
        return self.any_neighbour(back + self.any_neighbour(there + node))

    cdef int any_neighbour(self, int row) noexcept nogil:
        cdef int64_t start = self.state.row_start[row]
        return self.state.neighbour[start + below(&self.rng, self.state.row_start[row + 1] - start)]

    cdef bint split(self, Stop stop, int first, int second, int scans) noexcept nogil:
        cdef int home = self.state.labels[first], away = self.state.slots[self.state.ngroups]
        if self.state.by_ngroups[self.state.ngroups + 1] == -INFINITY:
            return False
        self.gather(first, second)
        self.transfer(second, away)
        cdef double log_proposal = self.allocate(stop, home, away, scans, False)
        if log(uniform(&self.rng)) < -self.full_merge_gain(home, away) - log_proposal:
            return True
        self.unite(second, home)
        return False

    cdef bint merge(self, Stop stop, int first, int second, int scans) noexcept nogil:
        cdef int home = self.state.labels[first], away = self.state.labels[second]
        cdef double threshold = log(uniform(&self.rng)) - self.full_merge_gain(home, away)
        # The way back has probability at most 1, so most merges fail before it is computed.
        if threshold > 0:
            return False
        self.gather(first, second)
        if threshold > self.allocate(stop, home, away, scans, True):
            return False
        self.unite(second, home)
        return True

    cdef int hand_over(self, Stop stop) except -1 nogil:
        """Split a part off a group and merge it into another, which the posterior picks.

        This crosses between partitions that single moves, merges and splits join only through
        improbable ones.
        """
        if self.npinned == self.state.n or self.state.ngroups == 1:
            return 0
        cdef int second = self.any_free_node()
        cdef int home = self.state.labels[second], whole = self.state.sizes[home]
        if whole == 1:
            return 0
        self.state.reserve(self.state.ngroups + 1)
        cdef int part = self.state.slots[self.state.ngroups]
        self.transfer(second, part)
        self.gather(self.any_member(home), second)
        cdef double threshold = log(uniform(&self.rng))
        threshold += self.allocate(stop, home, part, 0, False)

        cdef int position, group
        for position in range(self.state.ngroups):
            group = self.state.slots[position]
            self.merge_gains[position] = 0 if group == part else self.state.merge_gain(group, part)
        threshold -= self.offer_merges(part, home)
        cdef int target = self.draw_group()
        threshold += self.offer_merges(part, target)
        # The chances of picking the members that stay behind, on the way there and back.
        cdef double joined = self.state.sizes[target] + self.state.sizes[part]
        threshold += log((joined - 1) * self.state.sizes[home])
        threshold -= log((whole - 1.0) * self.state.sizes[target])
        if threshold < 0:
            self.gather(self.any_member(target), second)
            if threshold < self.allocate(stop, target, part, 0, True):
                home = target
        self.unite(second, home)
        return 0

    cdef double offer_merges(self, int part, int barred) noexcept nogil:
        """Fill `gains` with those of merging the part into any group but one; return the total."""
        cdef int position
        for position in range(self.state.ngroups):
            self.gains[position] = self.merge_gains[position]
        self.gains[self.state.ngroups] = -INFINITY
        self.gains[self.state.slot_position[part]] = -INFINITY
        self.gains[self.state.slot_position[barred]] = -INFINITY
        return self.log_total()

    cdef int any_free_node(self) noexcept nogil:
        return self.order[self.npinned + below(&self.rng, self.state.n - self.npinned)]

    cdef int any_member(self, int group) noexcept nogil:
        cdef int node = -1, left = below(&self.rng, self.state.sizes[group])
        while left >= 0:
            node += 1
            left -= self.state.labels[node] == group
        return node

    cdef double full_merge_gain(self, int home, int away) noexcept nogil:
        cdef int ngroups = self.state.ngroups
        cdef double gain = self.state.by_ngroups[ngroups - 1] - self.state.by_ngroups[ngroups]
        return gain + self.state.merge_gain(home, away)

    cdef void unite(self, int second, int home) noexcept nogil:
        cdef int index
        for index in range(self.nmembers):
            if self.state.labels[self.members[index]] == self.state.labels[second]:
                self.transfer(self.members[index], home)
        self.transfer(second, home)

    cdef void transfer(self, int node, int group) noexcept nogil:
        self.state.take_out(node)
        self.state.put_in(node, group)

    cdef void gather(self, int first, int second) noexcept nogil:
        """List in random order the other free nodes of the two nodes' groups, and their places."""
        cdef int index, node, group, place, count = 0
        for index in range(self.npinned, self.state.n):
            node = self.order[index]
            group = self.state.labels[node]
            if node != first and node != second and (
                group == self.state.labels[first] or group == self.state.labels[second]
            ):
                place = below(&self.rng, count + 1)
                self.members[count], self.origins[count] = self.members[place], self.origins[place]
                self.members[place], self.origins[place] = node, group
                count += 1
        self.nmembers = count

    cdef double allocate(self, Stop stop, int home, int away, int scans,
                         bint retrace) noexcept nogil:
        """Deal the members out one by one, then make some Gibbs scans between the two groups.

        Return the log probability of the last pass, which under `retrace` leads to the origins.
        """
        cdef int index, node, scan
        cdef bint goes_home
        cdef double odds, log_proposal = 0
        for index in range(self.nmembers):
            self.state.take_out(self.members[index])
        for scan in range(scans + 1):
            for index in range(self.nmembers):
                node = self.members[index]
                if scan == 0:
                    self.state.count_ties(node)
                else:
                    self.state.take_out(node)
                odds = 0
                if not stop.flag:
                    odds = self.state.join_gain(node, home) - self.state.join_gain(node, away)
                if retrace and scan == scans:
                    goes_home = self.origins[index] == home
                else:
                    goes_home = uniform(&self.rng) * (1 + exp(-odds)) < 1
                if scan == scans:
                    log_proposal += log_logistic(odds if goes_home else -odds)
                self.state.put_in(node, home if goes_home else away)
        return log_proposal
