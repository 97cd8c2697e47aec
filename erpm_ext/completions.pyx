"""A Markov chain that moves only the actors whose group is unknown.

Transfers and swaps connect all partitions with one number of groups. That number changes when a
group of the smallest size, with no known member, opens or closes. Members are kept in linked
lists, and every proposal is made and then, if refused, undone.
"""

from libc.math cimport INFINITY, fabs, log
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from erpm_ext.kernels cimport (
    PAIRS, Kernels, Term, Workspace, allocate, from_total, group_part, kernel_value,
    weight_to_members,
)
from erpm_ext.rng cimport Rng, below, seed_rng, uniform
from erpm_ext.stop cimport Stop

# Shares of the proposals that swap two actors, and that open or close a group.
cdef double SWAPS = 0.25, OPENINGS = 0.2
# Where actors may be alone, the share of transfers that go to a new group.
cdef double ALONE = 0.2
# Of the other transfers of an actor with guides, the share that go to a guide's group.
cdef double GUIDED = 0.5
cdef double ROUNDING = 1e-9


cdef struct Block:
    int index, start, stop, min_size, max_size, min_groups, max_groups
    int first, end  # its stretch of the list of unknown rows


cdef class Completer:
    """The memory of one chain. `blocks` has the fields of a `Block` in each row.

    An actor's guides, with whom it is likely to be, are `targets[begin[i]:end[i]]`.
    """

    cdef Kernels kernels
    cdef Workspace workspace
    cdef list keep_alive
    cdef const int[:, ::1] blocks
    cdef int[::1] unknown
    cdef const int[::1] begin, end, targets
    cdef Rng rng
    cdef Block block
    cdef const double* theta
    cdef int p, n_groups, n_moved, n_touched
    cdef long long work
    # By row: its group, and its neighbours in that group's list.
    cdef int* group
    cdef int* after
    cdef int* before
    # By group. `order` lists the groups with members first, and `slot` is the inverse.
    cdef int* head
    cdef int* size
    cdef int* order
    cdef int* slot
    cdef int* members
    cdef char* is_unknown
    # By group and term: the summed weights of a pair term, then the part of the term's total.
    cdef double* values
    cdef double* totals
    # What the proposal in hand has changed.
    cdef int* moved
    cdef int* origins
    cdef int* touched
    cdef double* old_values
    cdef double* changes

    def __init__(self, Kernels kernels, blocks, unknown, begin, end, targets):
        cdef list memory = []
        cdef size_t rows = kernels.n_rows, p = kernels.n_terms
        cdef size_t n = (blocks[:, 2] - blocks[:, 1]).max() + 1, most = blocks[:, 3].max() + 2
        self.kernels, self.workspace, self.keep_alive = kernels, Workspace(kernels), memory
        self.blocks, self.unknown, self.p = blocks, unknown.copy(), p
        self.begin, self.end, self.targets = begin, end, targets
        self.group = <int*>allocate(memory, rows * sizeof(int))
        self.after = <int*>allocate(memory, rows * sizeof(int))
        self.before = <int*>allocate(memory, rows * sizeof(int))
        self.is_unknown = <char*>allocate(memory, rows)
        for row in unknown:
            self.is_unknown[row] = True
        self.head = <int*>allocate(memory, n * sizeof(int))
        self.size = <int*>allocate(memory, n * sizeof(int))
        self.order = <int*>allocate(memory, n * sizeof(int))
        self.slot = <int*>allocate(memory, n * sizeof(int))
        self.members = <int*>allocate(memory, n * sizeof(int))
        self.values = <double*>allocate(memory, 2 * n * p * sizeof(double))
        self.totals = <double*>allocate(memory, p * sizeof(double))
        self.moved = <int*>allocate(memory, most * sizeof(int))
        self.origins = <int*>allocate(memory, most * sizeof(int))
        self.touched = <int*>allocate(memory, most * sizeof(int))
        self.old_values = <double*>allocate(memory, 2 * most * p * sizeof(double))
        self.changes = <double*>allocate(memory, p * sizeof(double))

    def sample(self, const double[::1] theta, int[::1] labels, uint64_t seed, Stop stop,
               long long burnin, long long thin, double[:, ::1] statistics,
               double[:, ::1] block_sums):
        """Advance `labels`, adding each draw to a row of `statistics` and to its block's sum.

        A sweep has a proposal for each unknown actor. Returns the work done, in members read.
        """
        cdef Py_ssize_t b, draw
        cdef int k, i
        cdef double value
        seed_rng(&self.rng, seed)
        self.theta, self.work, self.workspace.scratch.failed = &theta[0], 0, False
        with nogil:
            for b in range(self.blocks.shape[0]):
                self.block = (<const Block*>&self.blocks[b, 0])[0]
                self.load(&labels[0])
                self.advance(burnin, stop)
                for draw in range(statistics.shape[0]):
                    self.advance(thin, stop)
                    for k in range(self.p):
                        value = from_total(self.kernels.terms + k, self.block.index,
                                           self.totals[k], self.n_groups)
                        statistics[draw, k] += value
                        block_sums[b, k] += value
                for i in range(self.block.start, self.block.stop):
                    labels[i] = self.slot[self.group[i]]
        self.workspace.raise_failure()
        return self.work

    cdef void load(self, const int* labels) noexcept nogil:
        cdef int g, i, k, count
        cdef const Term* term
        self.n_groups = 0
        for g in range(self.block.stop - self.block.start + 1):
            self.head[g], self.size[g], self.order[g], self.slot[g] = -1, 0, g, g
        for i in range(self.block.start, self.block.stop):
            self.link(i, labels[i])
        for k in range(self.p):
            self.totals[k] = 0
        for g in range(self.block.stop - self.block.start + 1):
            count = self.gather(g)
            for k in range(self.p):
                term = self.kernels.terms + k
                self.row(g)[k] = 0
                if term.kernel.family == PAIRS and count:
                    self.row(g)[k] = kernel_value(&term.kernel, self.members, count,
                                                  &self.workspace.scratch)
            self.evaluate(g)
            for k in range(self.p):
                self.totals[k] += self.row(g)[self.p + k]

    cdef inline double* row(self, int g) noexcept nogil:
        return self.values + 2 * <Py_ssize_t>g * self.p

    cdef inline int gather(self, int g) noexcept nogil:
        cdef int count = 0, i = self.head[g]
        while i >= 0:
            self.members[count], i = i, self.after[i]
            count += 1
        self.work += (1 + count) * self.p
        return count

    cdef inline void put_in_slot(self, int g, int slot) noexcept nogil:
        cdef int other = self.order[slot]
        self.order[self.slot[g]], self.slot[other] = other, self.slot[g]
        self.order[slot], self.slot[g] = g, slot

    cdef inline void link(self, int i, int g) noexcept nogil:
        self.group[i], self.after[i], self.before[i] = g, self.head[g], -1
        if self.head[g] >= 0:
            self.before[self.head[g]] = i
        else:
            self.put_in_slot(g, self.n_groups)
            self.n_groups += 1
        self.head[g] = i
        self.size[g] += 1

    cdef inline void unlink(self, int i) noexcept nogil:
        cdef int g = self.group[i]
        if self.after[i] >= 0:
            self.before[self.after[i]] = self.before[i]
        if self.before[i] >= 0:
            self.after[self.before[i]] = self.after[i]
        else:
            self.head[g] = self.after[i]
        self.size[g] -= 1
        if self.size[g] == 0:
            self.n_groups -= 1
            self.put_in_slot(g, self.n_groups)

    cdef void evaluate(self, int g) noexcept nogil:
        """Set a group's part of each total. Pair terms already have their sums."""
        cdef int k, count = self.gather(g)
        cdef double* row = self.row(g)
        cdef const Term* term
        for k in range(self.p):
            term = self.kernels.terms + k
            if term.kernel.family == PAIRS:
                row[self.p + k] = term.size_weights[count] * row[k] if count > 1 else 0
            else:
                row[self.p + k] = group_part(term, self.members, count, &self.workspace.scratch)

    cdef void add_pairs(self, int i, int g, double sign) noexcept nogil:
        """Add or remove an actor's weights to a group, having noted that group's old values."""
        cdef int k = 0, count = self.gather(g)
        cdef double* row = self.row(g)
        while k < self.n_touched and self.touched[k] != g:
            k += 1
        if k == self.n_touched:
            self.touched[k] = g
            self.n_touched += 1
            memcpy(self.old_values + 2 * k * self.p, row, 2 * self.p * sizeof(double))
        for k in range(self.p):
            if self.kernels.terms[k].kernel.family == PAIRS:
                row[k] += sign * weight_to_members(&self.kernels.terms[k].kernel, i, self.members,
                                                   count)

    cdef void move(self, int i, int h) noexcept nogil:
        cdef int g = self.group[i]
        self.moved[self.n_moved], self.origins[self.n_moved] = i, g
        self.n_moved += 1
        self.unlink(i)
        self.add_pairs(i, g, -1)
        self.add_pairs(i, h, 1)
        self.link(i, h)

    cdef bint within_limits(self) noexcept nogil:
        cdef int t, size
        for t in range(self.n_touched):
            size = self.size[self.touched[t]]
            if size and not self.block.min_size <= size <= self.block.max_size:
                return False
        return self.block.min_groups <= self.n_groups <= self.block.max_groups

    cdef double gain(self, int old_groups) noexcept nogil:
        """The change in log weight. Less of what -inf forbids is always better, and more never."""
        cdef double energy = 0, forbidden = 0, change
        cdef int k, t
        cdef const Term* term
        for t in range(self.n_touched):
            self.evaluate(self.touched[t])
        for k in range(self.p):
            term, self.changes[k] = self.kernels.terms + k, 0
            for t in range(self.n_touched):
                self.changes[k] += (self.row(self.touched[t])[self.p + k]
                                    - self.old_values[(2 * t + 1) * self.p + k])
            change = (
                from_total(term, self.block.index, self.totals[k] + self.changes[k], self.n_groups)
                - from_total(term, self.block.index, self.totals[k], old_groups))
            if self.theta[k] == -INFINITY:
                forbidden += change
            else:
                energy += self.theta[k] * change
        return energy if fabs(forbidden) < ROUNDING else -forbidden * INFINITY

    cdef void advance(self, long long sweeps, Stop stop) noexcept nogil:
        cdef long long steps = sweeps * (self.block.end - self.block.first)
        cdef int old_groups, k
        cdef double kind, log_ratio
        while steps > 0 and not (stop.flag or self.workspace.scratch.failed):
            steps -= 1
            self.n_moved, self.n_touched, old_groups = 0, 0, self.n_groups
            kind = uniform(&self.rng)
            if kind < SWAPS:
                log_ratio = self.swap()
            elif kind < SWAPS + OPENINGS and 1 < self.block.min_size:
                log_ratio = self.open() if kind < SWAPS + OPENINGS / 2 else self.close()
            else:
                log_ratio = self.transfer()
            if (log_ratio > -INFINITY and self.within_limits()
                    and log(uniform(&self.rng)) < self.gain(old_groups) + log_ratio):
                for k in range(self.p):
                    self.totals[k] += self.changes[k]
                continue
            for k in range(self.n_moved - 1, -1, -1):
                self.unlink(self.moved[k])
                self.link(self.moved[k], self.origins[k])
            for k in range(self.n_touched):
                memcpy(self.row(self.touched[k]), self.old_values + 2 * k * self.p,
                       2 * self.p * sizeof(double))

    # Each move returns the log of the chance of its reverse over its own, or -inf to give up.

    cdef inline int pick_unknown(self) noexcept nogil:
        return self.unknown[self.block.first + below(&self.rng, self.block.end - self.block.first)]

    cdef double swap(self) noexcept nogil:
        cdef int i = self.pick_unknown(), j = self.pick_unknown()
        cdef int g = self.group[i], h = self.group[j]
        if g == h or self.size[g] == self.size[h] == 1:
            return -INFINITY
        self.move(i, h)
        self.move(j, g)
        return 0

    cdef double chance_of_target(self, int i, int h, double alone) noexcept nogil:
        """That a transfer of an actor goes to another group, which may be empty."""
        cdef int k, inside = 0, degree = self.end[i] - self.begin[i]
        if self.size[h] == 0:
            return alone
        if degree == 0:
            return (1 - alone) / self.n_groups
        for k in range(self.begin[i], self.end[i]):
            inside += self.group[self.targets[k]] == h
        self.work += degree
        return (1 - alone) * ((1 - GUIDED) / self.n_groups + GUIDED * inside / degree)

    cdef double transfer(self) noexcept nogil:
        cdef int i = self.pick_unknown(), g = self.group[i], h
        cdef int degree = self.end[i] - self.begin[i]
        cdef double forward, alone = ALONE if self.block.min_size == 1 else 0
        if uniform(&self.rng) < alone:
            h = self.order[self.n_groups] if self.size[g] > 1 else g
        elif degree and uniform(&self.rng) < GUIDED:
            h = self.group[self.targets[self.begin[i] + below(&self.rng, degree)]]
        else:
            h = self.order[below(&self.rng, self.n_groups)]
        if h == g or self.size[h] == self.block.max_size or 1 < self.size[g] == self.block.min_size:
            return -INFINITY
        forward = self.chance_of_target(i, h, alone)
        self.move(i, h)
        return log(self.chance_of_target(i, g, alone) / forward)

    cdef double log_odds_of_closing(self, int others) noexcept nogil:
        """The chance of spreading a given group over so many others, over that of opening it."""
        cdef int k, count = self.block.end - self.block.first, size = self.block.min_size
        cdef double odds = log(<double>size / count) - size * log(others)
        for k in range(size):
            odds += log(<double>(count - k) / (k + 1))
        return odds

    cdef double open(self) noexcept nogil:
        cdef int k, place, i, h = self.order[self.n_groups], first = self.block.first
        if self.block.end - first < self.block.min_size:
            return -INFINITY
        for k in range(first, first + self.block.min_size):
            place = k + below(&self.rng, self.block.end - k)
            i = self.unknown[place]
            self.unknown[place], self.unknown[k] = self.unknown[k], i
            if self.size[self.group[i]] == self.block.min_size:
                return -INFINITY
            self.move(i, h)
        return self.log_odds_of_closing(self.n_groups - 1)

    cdef double close(self) noexcept nogil:
        cdef int g = self.group[self.pick_unknown()], others = self.n_groups - 1, k, place
        if self.size[g] != self.block.min_size or others == 0:
            return -INFINITY
        for k in range(self.gather(g)):
            if not self.is_unknown[self.members[k]]:
                return -INFINITY
        while self.size[g]:
            place = below(&self.rng, others)
            self.move(self.head[g], self.order[place + (place >= self.slot[g])])
        return -self.log_odds_of_closing(others)
