"""The counts and scores of a partition under the extended stochastic block model."""

from libc.math cimport lgamma, log

import numpy as np

from erpm_ext.esbm.blocks cimport TIE_BITS, block_score, more_pairs, more_ties, pair_part

HIDDEN_WEIGHT = <int64_t>1 << TIE_BITS  # of an unobserved pair

cdef enum:
    SHORTEST_TABLE = 256  # past which Stirling's formula has ten digits
    ENTRIES_PER_NODE = 8  # of tables that each sweep fills anew, so that filling costs little
    # Tables that reach every block may be longer, as they spare a step several logs a group.
    ENTRIES_PER_NODE_AND_GROUP = 3
    MOST_ENTRIES_PER_NODE = 48


cdef inline int64_t pairs_within(State s, int64_t size) noexcept nogil:
    return size * (size - 1) if s.directed else size * (size - 1) // 2


cdef inline double score_of(State s, int h, int k) noexcept nogil:
    cdef int64_t size = s.sizes[h]
    if h == k:
        return block_score(&s.inner, s.ties[h, h], pairs_within(s, size))
    return block_score(&s.law, s.ties[h, k], size * s.sizes[k])


cdef inline double quiet_gain(State s, int h, int k) noexcept nogil:
    cdef int64_t size = s.sizes[h], other = s.sizes[k]
    if h == k:
        return more_pairs(&s.inner, s.ties[h, h], pairs_within(s, size), size << s.directed)
    cdef double gain = more_pairs(&s.law, s.ties[h, k], size * other, other)
    if s.directed:
        gain += more_pairs(&s.law, s.ties[k, h], size * other, other)
    return gain


cdef inline void add_tie_gains(State s, const int* groups, int count, double* gains) noexcept nogil:
    """Add what the counted node's ties change in the blocks of each group, were it to join."""
    # The hottest loop: local copies spare it from reading the object again after each write.
    cdef Law law = s.law
    cdef bint directed = s.directed
    cdef bint plain = (not (directed or law.poisson or s.has_hidden or s.learns_a or s.learns_b)
                       and pairs_within(s, s.n) < law.length)
    cdef const double* by_ties
    cdef const double* by_gaps
    cdef const int* sizes = &s.sizes[0]
    cdef const int64_t* row
    cdef int64_t sent, received, other_size, pairs, ties, gaps
    cdef int index, position, group, other
    for index in range(s.ntouched):
        other = s.touched[index]
        row, other_size = &s.ties[other, 0], sizes[other]
        sent, received = s.sent[other], s.received[other]
        if plain:
            by_ties, by_gaps = law.by_ties, law.by_gaps
            for position in range(count):
                group = groups[position]
                ties = row[group]
                gaps = ((sizes[group] + 1) * other_size >> (group == other)) - ties
                gains[position] += (by_ties[ties + sent] - by_ties[ties]
                                    + (by_gaps[gaps - sent] - by_gaps[gaps]))
            continue
        for position in range(count):
            group = groups[position]
            pairs = (sizes[group] + 1) * other_size
            if group == other:
                pairs = pairs if directed else pairs >> 1
                gains[position] += more_ties(&s.inner, row[group], pairs, sent + received)
            elif not directed:
                gains[position] += more_ties(&law, row[group], pairs, sent)
            else:
                if sent:
                    gains[position] += more_ties(&law, s.ties[group, other], pairs, sent)
                if received:
                    gains[position] += more_ties(&law, row[group], pairs, received)


cdef inline void add_quiet_gains(State s, int origin, double* gains) noexcept nogil:
    """Add each group's sum of quiet gains: cached, except where the node's leaving changed them."""
    cdef Law law = s.law
    cdef int position, group, direction, directions = 1 + s.directed, ngroups = s.ngroups
    cdef int64_t size, ties, pairs, left = s.sizes[origin]
    cdef double before, gain, staying = 0, alone = 0
    for position in range(ngroups):
        group = s.slots[position]
        size = s.sizes[group]
        alone += more_pairs(&law, 0, 0, size)
        if group != origin:
            gain, pairs = s.quiet_sum[group] - s.quiet[group, origin], size * left
            for direction in range(directions):
                ties = s.ties[group, origin] if direction else s.ties[origin, group]
                before = pair_part(&law, ties, pairs)
                gain += pair_part(&law, ties, pairs + left) - before
                staying += pair_part(&law, ties, pairs + size) - before
            gains[position] += gain
    gains[ngroups] += directions * alone
    if left:
        gains[s.slot_position[origin]] += staying + quiet_gain(s, origin, origin)


cdef inline double normal_score(State s, int column, int size, double total,
                                double squares) noexcept nogil:
    """The part of a group's normal-inverse-gamma marginal that is not in `by_size`."""
    cdef double spread = max(squares - total * total / (s.normal_priors[column, 0] + size), 0)
    return -(s.normal_priors[column, 1] + 0.5 * size) * log(
        1 + 0.5 * spread / s.normal_priors[column, 2]
    )


cdef inline double group_normal_score(State s, int group, int column) noexcept nogil:
    return normal_score(s, column, s.sizes[group], s.sums[group, column], s.squares[group, column])


cdef inline double level_score(State s, int level, int count) noexcept nogil:
    return s.level_table[s.level_start[level] + count]


cdef inline void set_prior_gains(State s, int node, const int* groups, int count,
                                 const double* table, double* gains) noexcept nogil:
    """`table` holds the log weights by size."""
    cdef const int* counts = &s.sizes[0]
    cdef int position, group, column, level, seen, width = s.level_counts.shape[1]
    cdef double value
    for position in range(count):
        seen = counts[groups[position]]
        gains[position] = table[seen + 1] - table[seen]
    if counts[groups[count - 1]] == 0:
        gains[count - 1] += s.by_ngroups[s.ngroups + 1] - s.by_ngroups[s.ngroups]
    if s.has_terms:
        for position in range(count):
            gains[position] += s.terms.join_gain(node, groups[position])
    for column in range(s.levels.shape[1]):
        level = s.levels[node, column]
        table, counts = &s.level_table[s.level_start[level]], &s.level_counts[0, level]
        for position in range(count):
            seen = counts[<Py_ssize_t>groups[position] * width]
            gains[position] += table[seen + 1] - table[seen]
    for column in range(s.values.shape[1]):
        value = s.values[node, column]
        for position in range(count):
            group = groups[position]
            gains[position] += normal_score(
                s, column, s.sizes[group] + 1, s.sums[group, column] + value,
                s.squares[group, column] + value * value,
            ) - group_normal_score(s, group, column)


cdef inline void count_row(State s, int row, int64_t* totals, const int64_t* others) noexcept nogil:
    cdef int64_t entry
    cdef int group, count = s.ntouched
    cdef int* touched = &s.touched[0]
    cdef const int* labels = &s.labels[0]
    for entry in range(s.row_start[row], s.row_start[row + 1]):
        group = labels[s.neighbour[entry]]
        if group >= 0:
            touched[count] = group  # kept only if it is new, without a branch to mispredict
            count += (totals[group] | others[group]) == 0
            totals[group] += s.weight[entry]
    s.ntouched = count


cdef inline uint64_t scrambled(uint64_t x) noexcept nogil:
    """The finaliser of SplitMix64, which leaves 0 as it is."""
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
    return x ^ (x >> 31)


cdef inline void change_counts(State s, int node, int group, int sign) noexcept nogil:
    cdef int index, other, column
    cdef double value
    s.sizes[group] += sign
    if s.has_terms and sign > 0:
        s.terms.add(node, group)
    elif s.has_terms:
        s.terms.remove(node, group)
    s.fingerprint -= scrambled(s.group_keys[group])
    s.group_keys[group] ^= scrambled(0x9E3779B97F4A7C15ULL * <uint64_t>(node + 1))
    s.fingerprint += scrambled(s.group_keys[group])
    for index in range(s.ntouched):
        other = s.touched[index]
        s.ties[group, other] += sign * s.sent[other]
        if s.directed:
            s.ties[other, group] += sign * s.received[other]
        elif other != group:
            s.ties[other, group] += sign * s.sent[other]
    for column in range(s.levels.shape[1]):
        s.level_counts[group, s.levels[node, column]] += sign
    for column in range(s.values.shape[1]):
        value = s.values[node, column]
        s.sums[group, column] += sign * value
        s.squares[group, column] += sign * value * value
        if s.sizes[group] == 0:  # leave no rounding error behind
            s.sums[group, column] = s.squares[group, column] = 0


cdef inline void swap_slots(State s, int group, int position) noexcept nogil:
    cdef int other = s.slots[position]
    s.slots[s.slot_position[group]] = other
    s.slot_position[other] = s.slot_position[group]
    s.slots[position] = group
    s.slot_position[group] = position


cdef void fill_log_gammas(double* table, int64_t length, double first) noexcept nogil:
    cdef int64_t entry
    table[0] = lgamma(first)
    for entry in range(length - 1):
        table[entry + 1] = table[entry] + log(first + entry)


cdef Law tabulate(State s, int row, double a, double b, int64_t length) noexcept nogil:
    cdef int64_t entry
    fill_log_gammas(&s.tables[row, 0], length, a)
    if s.law.poisson:
        for entry in range(length):
            s.tables[row + 2, entry] = log(b + entry)
    else:
        fill_log_gammas(&s.tables[row + 1, 0], length, b)
        fill_log_gammas(&s.tables[row + 2, 0], length, a + b)
    return Law(s.law.poisson, a, b, length,
               &s.tables[row, 0], &s.tables[row + 1, 0], &s.tables[row + 2, 0])


def _padded(array, rows, columns=0):
    return np.pad(np.asarray(array), ((0, rows), (0, columns)))


cdef class State:
    """See state.pxd. It takes a `Network` or None, and a `Cohesion`, of erpm.blockmodels.esbm."""

    def __init__(self, network, cohesion):
        cdef int column_count = cohesion.values.shape[1]
        self.free_by_ngroups, self.free_by_size = cohesion.by_ngroups, cohesion.by_size
        self.by_ngroups, self.by_size = cohesion.by_ngroups.copy(), cohesion.by_size.copy()
        self.ngroups_faults, self.size_faults = cohesion.ngroups_faults, cohesion.size_faults
        self.limited, self.terms = cohesion.limited, cohesion.new_terms()
        self.has_terms = self.terms is not None
        self.levels, self.level_start = cohesion.levels, cohesion.level_start
        self.level_table = cohesion.level_table
        self.values, self.normal_priors = cohesion.values, cohesion.normal_priors
        self.n = self.levels.shape[0]
        self.has_network = network is not None
        if self.has_network:
            self.row_start, self.neighbour = network.row_start, network.neighbour
            self.weight, self.directed = network.weight, network.directed
            self.has_hidden, self.tables = network.has_hidden, network.tables
            self.learns_a, self.learns_b = network.block_prior.learns
            self.shapes = network.block_prior.first_shapes.ravel().tolist()
            self.inner = self.law = Law(
                network.poisson, self.shapes[0], self.shapes[1], self.tables.shape[1],
                &self.tables[0, 0], &self.tables[1, 0], &self.tables[2, 0],
            )
            if self.learns_a or self.learns_b:
                self.tables = np.zeros((6, SHORTEST_TABLE + MOST_ENTRIES_PER_NODE * self.n))
        self.labels, self.sizes, self.slots, self.slot_position, self.touched = np.zeros(
            (5, self.n + 2), np.intc
        )
        self.sent, self.received = np.zeros((2, self.n + 2), np.int64)
        self.quiet_sum, self.group_keys = np.zeros(self.n + 2), np.zeros(self.n + 2, np.uint64)
        self.capacity = 1
        self.ties, self.quiet = np.zeros((1, 1), np.int64), np.zeros((1, 1))
        self.level_counts = np.zeros((1, self.level_start.shape[0]), np.intc)
        self.sums, self.squares = np.zeros((1, column_count)), np.zeros((1, column_count))

    cdef int reserve(self, int ngroups) except -1 nogil:
        """Make room for this many groups and a new one. Slots in use stay below `capacity`."""
        if ngroups < self.capacity:
            return 0
        cdef int more = min(ngroups + ngroups // 2 + 8, self.n + 2) - self.capacity
        with gil:
            if self.has_network:
                self.ties = _padded(self.ties, more, more)
                self.quiet = _padded(self.quiet, more, more)
            self.level_counts = _padded(self.level_counts, more)
            self.sums, self.squares = _padded(self.sums, more), _padded(self.squares, more)
        self.capacity += more
        return 0

    cdef int assign(self, const int[::1] labels) except -1 nogil:
        """Start afresh from labels in 0 to n - 1."""
        cdef int node, slot, highest = 0
        for node in range(self.n):
            highest = max(highest, labels[node])
        self.reserve(highest + 1)
        for slot in range(self.n + 2):
            self.slots[slot] = self.slot_position[slot] = slot
        self.ngroups = self.fingerprint = 0
        self.group_keys[:] = 0
        self.labels[:] = -1
        self.sizes[:] = 0
        self.ties[:, :] = 0
        self.level_counts[:, :] = 0
        self.sums[:, :] = 0
        self.squares[:, :] = 0
        if self.has_terms:
            self.terms.clear()
        for node in range(self.n):
            self.count_ties(node)
            self.put_in(node, labels[node])
        return 0

    cdef void set_shapes(self, const double* shapes) noexcept nogil:
        """Only for a prior that is learned. The tables reach as far as most blocks need."""
        cdef int position
        cdef int64_t largest = 0, length, worthwhile
        for position in range(self.ngroups):
            largest = max(largest, self.sizes[self.slots[position]] + 1)
        for position in range(4):
            self.shapes[position] = shapes[position]
        length = max(largest * largest, SHORTEST_TABLE)
        worthwhile = min(ENTRIES_PER_NODE_AND_GROUP * self.ngroups, <int>MOST_ENTRIES_PER_NODE)
        if length > worthwhile * self.n:
            length = min(length, SHORTEST_TABLE + <int64_t>ENTRIES_PER_NODE * self.n)
        self.inner = tabulate(self, 0, shapes[0], shapes[1], SHORTEST_TABLE)
        self.law = tabulate(self, 3, shapes[2], shapes[3], length)
        self.version += 1

    cdef void set_penalty(self, double penalty) noexcept nogil:
        cdef int k
        for k in range(self.n + 1):
            self.by_size[k] = self.free_by_size[k] - penalty * self.size_faults[k]
            self.by_ngroups[k] = self.free_by_ngroups[k] - penalty * self.ngroups_faults[k]
        self.version += 1

    cdef bint is_allowed(self) noexcept nogil:
        cdef int position
        for position in range(self.ngroups):
            if self.size_faults[self.sizes[self.slots[position]]]:
                return False
        return not self.ngroups_faults[self.ngroups]

    cdef void count_ties(self, int node) noexcept nogil:
        cdef int index
        for index in range(self.ntouched):
            self.sent[self.touched[index]] = self.received[self.touched[index]] = 0
        self.ntouched = 0
        if self.has_network:
            count_row(self, node, &self.sent[0], &self.received[0])
            if self.directed:
                count_row(self, self.n + node, &self.received[0], &self.sent[0])

    cdef void take_out(self, int node) noexcept nogil:
        cdef int group = self.labels[node]
        self.labels[node] = -1
        self.count_ties(node)
        change_counts(self, node, group, -1)
        if self.sizes[group] == 0:
            self.ngroups -= 1
            swap_slots(self, group, self.ngroups)

    cdef void put_in(self, int node, int group) noexcept nogil:
        if self.sizes[group] == 0:
            swap_slots(self, group, self.ngroups)
            self.ngroups += 1
        self.labels[node] = group
        change_counts(self, node, group, 1)

    cdef double join_gain(self, int node, int group) noexcept nogil:
        cdef int position
        cdef double gain
        set_prior_gains(self, node, &group, 1, &self.free_by_size[0], &gain)
        if self.has_network:
            for position in range(self.ngroups):
                gain += quiet_gain(self, group, self.slots[position])
            add_tie_gains(self, &group, 1, &gain)
        return gain

    cdef void join_gains(self, int node, int origin, double* gains) noexcept nogil:
        set_prior_gains(self, node, &self.slots[0], self.ngroups + 1, &self.by_size[0], gains)
        if self.has_network:
            add_quiet_gains(self, origin, gains)
            add_tie_gains(self, &self.slots[0], self.ngroups + 1, gains)

    cdef void refresh_group(self, int group) noexcept nogil:
        cdef int position, other
        cdef double gain, total = 0
        if not self.has_network:
            return
        self.quiet[group, :] = 0
        for position in range(self.ngroups):
            other = self.slots[position]
            self.quiet[group, other] = quiet_gain(self, group, other)
            total += self.quiet[group, other]
            if other != group:
                gain = quiet_gain(self, other, group)
                self.quiet_sum[other] += gain - self.quiet[other, group]
                self.quiet[other, group] = gain
        self.quiet_sum[group] = total

    cdef void refresh_all(self) noexcept nogil:
        cdef int row, column, group, other
        for row in range(self.ngroups if self.has_network else 0):
            group = self.slots[row]
            self.quiet[group, :] = 0
            self.quiet_sum[group] = 0
            for column in range(self.ngroups):
                other = self.slots[column]
                self.quiet[group, other] = quiet_gain(self, group, other)
                self.quiet_sum[group] += self.quiet[group, other]

    cdef double merge_gain(self, int first, int second) noexcept nogil:
        cdef int position, other, level, column, one, two
        cdef int size = self.sizes[first] + self.sizes[second]
        cdef int64_t inside, ties, pairs
        cdef double gain = self.by_size[size] - self.by_size[self.sizes[first]]
        gain -= self.by_size[self.sizes[second]]
        if self.has_terms:
            gain += self.terms.merge_gain(first, second)
        for level in range(self.level_start.shape[0]):
            one, two = self.level_counts[first, level], self.level_counts[second, level]
            if one and two:
                gain += level_score(self, level, one + two)
                gain -= level_score(self, level, one) + level_score(self, level, two)
        for column in range(self.values.shape[1]):
            gain += normal_score(
                self, column, size, self.sums[first, column] + self.sums[second, column],
                self.squares[first, column] + self.squares[second, column],
            )
            gain -= group_normal_score(self, first, column)
            gain -= group_normal_score(self, second, column)
        if not self.has_network:
            return gain

        for position in range(self.ngroups):
            other = self.slots[position]
            if other != first and other != second:
                pairs = <int64_t>size * self.sizes[other]
                ties = self.ties[first, other] + self.ties[second, other]
                gain += block_score(&self.law, ties, pairs)
                gain -= score_of(self, first, other) + score_of(self, second, other)
                if self.directed:
                    ties = self.ties[other, first] + self.ties[other, second]
                    gain += block_score(&self.law, ties, pairs)
                    gain -= score_of(self, other, first) + score_of(self, other, second)
        inside = self.ties[first, first] + self.ties[second, second] + self.ties[first, second]
        gain -= score_of(self, first, first) + score_of(self, second, second)
        gain -= score_of(self, first, second)
        if self.directed:
            inside += self.ties[second, first]
            gain -= score_of(self, second, first)
        return gain + block_score(&self.inner, inside, pairs_within(self, size))

    cdef double log_likelihood(self) noexcept nogil:
        cdef int row, column
        cdef double total = 0
        for row in range(self.ngroups if self.has_network else 0):
            for column in range(0 if self.directed else row, self.ngroups):
                total += score_of(self, self.slots[row], self.slots[column])
        return total

    cdef double log_prior(self) noexcept nogil:
        cdef int position, group, level, column
        cdef double total = self.by_ngroups[self.ngroups]
        for position in range(self.ngroups):
            group = self.slots[position]
            total += self.by_size[self.sizes[group]]
            if self.has_terms:
                total += self.terms.score(group)
            for level in range(self.level_start.shape[0]):
                total += level_score(self, level, self.level_counts[group, level])
            for column in range(self.values.shape[1]):
                total += group_normal_score(self, group, column)
        return total
