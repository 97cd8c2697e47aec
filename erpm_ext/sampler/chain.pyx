"""Runs one Markov chain through every block of a model."""

from libc.stdint cimport uint32_t, uint64_t

import numpy as np

from erpm_ext.kernels cimport Workspace, allocate, block_value
from erpm_ext.rng cimport random_bits, seed_rng, uniform
from erpm_ext.sampler.moves cimport conditions, propose
from erpm_ext.sampler.plan cimport Block, Plan, count_slots, unload, write_labels
from erpm_ext.sampler.state cimport (
    INLINE, MOST_ROTATED, SATURATED, STEP_WORK, Actor, Chain, Group, Guide, Tracker, Weighted,
    must_return, n_groups,
)
from erpm_ext.sampler.trackers cimport group_values
from erpm_ext.stop cimport Stop

# Recorded after the model's statistics where there is room: the number of groups, their squared
# sizes, and a measure of who is with whom. They show mixing that the model's own terms may not.
N_MONITORS = 3


cdef struct Lane:
    # A chain in one block, with the mix of moves that applies there.
    Chain chain
    double* bounds  # the running sum of the moves' shares
    int* cursors


cdef class Runner:
    """The memory of one chain. All that lasts between runs is the caller's array of labels.

    Blocks are independent, so one lane takes them up in turn. A taper couples them, and then each
    has a lane of its own, and they advance together.
    """

    cdef Lane lane
    cdef Lane* lanes
    cdef Chain* current  # the one whose generator and counts are up to date
    cdef Plan plan
    cdef Workspace workspace
    cdef list keep_alive
    cdef double** received
    cdef double* gaps
    cdef int** members
    cdef int* sizes
    cdef const double* theta
    cdef const double* shares
    cdef long long[:, ::1] counters
    cdef readonly object tally  # for each move in the last run: proposals, acceptances and work
    cdef readonly long long steps  # proposals so far in this run, for progress bars

    def __init__(self, Plan plan):
        cdef list memory = []
        cdef Chain* c = &self.lane.chain
        cdef size_t n = plan.largest_block, rows = plan.kernels.n_rows, p = plan.kernels.n_terms
        cdef size_t slots = plan.most_slots, kinds = plan.largest_table, i
        self.plan, self.keep_alive, self.workspace = plan, memory, Workspace(plan.kernels)
        c.scratch, c.terms, c.n_terms = &self.workspace.scratch, plan.kernels.terms, p
        c.actors = <Actor*>allocate(memory, (rows + 1) * sizeof(Actor))
        for i in range(rows + 1):
            c.actors[i].first_tie = plan.tie_offsets[i]
        c.table_memory = <double*>allocate(memory, kinds * (kinds + 1) * sizeof(double))
        c.tie_targets = plan.tie_targets
        c.tie_energy = <double*>allocate(memory, plan.n_ties * sizeof(double))
        c.direct.items = <Weighted*>allocate(memory, p * sizeof(Weighted))
        c.journal.moved = <int*>allocate(memory, (n + 2 * MOST_ROTATED) * sizeof(int))
        c.journal.origins = <int*>allocate(memory, (n + 2 * MOST_ROTATED) * sizeof(int))
        c.journal.touched = <int*>allocate(memory, slots * sizeof(int))
        c.journal.old_sizes = <int*>allocate(memory, slots * sizeof(int))
        c.journal.old_values = <double*>allocate(memory, (slots + 1) * p * sizeof(double))
        c.journal.total_changes = <double*>allocate(memory, p * sizeof(double))
        c.probe.pending = <double*>allocate(memory, p * sizeof(double))
        c.pool = <int*>allocate(memory, (n + 1) * sizeof(int))
        c.substituted = <int*>allocate(memory, (n + 1) * sizeof(int))
        c.sides = <char*>allocate(memory, rows)
        c.half_members = <int*>allocate(memory, 4 * (n + INLINE) * sizeof(int))
        self.received = <double**>allocate(memory, p * sizeof(double*))
        for i in range(p):
            if plan.trackers[i].method == SATURATED:
                self.received[i] = <double*>allocate(memory, rows * sizeof(double))
        self.gaps = <double*>allocate(memory, (p + 1) * sizeof(double))
        self.members = <int**>allocate(memory, slots * sizeof(int*))
        self.sizes = <int*>allocate(memory, slots * sizeof(int))
        self.counters = self.tally = np.zeros((plan.n_moves, 3), dtype=np.longlong)
        self.equip(&self.lane, n, slots)
        self.current = c

    cdef int equip(self, Lane* lane, size_t n, size_t slots) except -1:
        """Allocate what a lane cannot share with others."""
        cdef list memory = self.keep_alive
        cdef Chain* c = &lane.chain
        cdef size_t p = c.n_terms
        # Aligned, a group lies in two cache lines and never in three.
        cdef size_t address = <size_t>allocate(memory, (slots + 2) * sizeof(Group) + 64)
        c.groups = <Group*>(address + 64 - address % 64)
        c.order = <int*>allocate(memory, slots * sizeof(int))
        c.first = <int*>allocate(memory, (n + 3) * sizeof(int))
        c.size_energy = <double*>allocate(memory, (n + 2) * sizeof(double))
        c.trackers = <Tracker*>allocate(memory, p * sizeof(Tracker))
        c.tracker_of = <Tracker**>allocate(memory, p * sizeof(Tracker*))
        c.values = <double*>allocate(memory, slots * p * sizeof(double))
        c.changes = <double*>allocate(memory, p * sizeof(double))
        c.sized.items = <Weighted*>allocate(memory, p * sizeof(Weighted))
        c.overall.items = <Weighted*>allocate(memory, p * sizeof(Weighted))
        c.totals = <double*>allocate(memory, p * sizeof(double))
        lane.bounds = <double*>allocate(memory, (self.plan.n_moves + 1) * sizeof(double))
        lane.cursors = <int*>allocate(memory, self.plan.n_moves * sizeof(int))
        return 0

    @property
    def energy_gained(self):
        """The sum of the changes in energy by which the last run accepted its moves."""
        return self.current.energy_gained

    def sample(self, settings, int[::1] labels, uint64_t seed, Stop stop, long long work_limit,
               long long burnin, long long thin, double[:, ::1] statistics,
               int[:, ::1] kept_labels):
        """Advance `labels`, adding each draw to a row of `statistics`. Counts are in sweeps.

        Returns the work done, which is over `work_limit` if that cut the run short.
        """
        cdef int together = self.begin(settings, seed, stop, work_limit, False), first = 0, b
        cdef Lane* lanes = self.lanes if together > 1 else &self.lane
        cdef Py_ssize_t draw
        with nogil:
            while first < self.plan.n_blocks and not must_return(self.current):
                self.load(lanes, first, together, &labels[0])
                self.advance(lanes, together, burnin)
                for draw in range(statistics.shape[0]):
                    self.advance(lanes, together, thin)
                    if must_return(self.current):
                        break
                    for b in range(together):
                        self.record(&lanes[b].chain, &statistics[draw, 0]
                                    if statistics.shape[1] else NULL, statistics.shape[1])
                        if kept_labels is not None:
                            write_labels(&lanes[b].chain, &kept_labels[draw, 0])
                for b in range(together):
                    if not self.current.scratch.failed:
                        write_labels(&lanes[b].chain, &labels[0])
                    unload(&lanes[b].chain)
                first += together
        self.workspace.raise_failure()
        return self.current.work

    def probe(self, settings, const int[::1] labels, uint64_t seed, Stop stop,
              long long proposals):
        """Propose moves from `labels` without making any.

        Returns, for each proposal that would change the partition: its move, the change in the
        statistics, and the log odds of accepting it if theta were zero.
        """
        cdef Py_ssize_t room = proposals + 1, p = self.lane.chain.n_terms, rows = 0, seen = 0, row
        cdef long long quota, spent = 0
        cdef int first = 0, b, m
        cdef double offset
        cdef Chain* c
        cdef double[::1] changes = np.zeros(room * p + 1), log_ratios = np.zeros(room)
        cdef int[::1] moves = np.zeros(room, dtype=np.intc)
        cdef int together = self.begin(settings, seed, stop, 1LL << 62, True)
        cdef Lane* lanes = self.lanes if together > 1 else &self.lane
        self.current.probe.changes, self.current.probe.log_ratios = &changes[0], &log_ratios[0]
        with nogil:
            for b in range(self.plan.n_blocks):
                rows += self.plan.blocks[b].stop - self.plan.blocks[b].start
            while first < self.plan.n_blocks:
                self.load(lanes, first, together, &labels[0])
                for b in range(together):
                    c = self.enter(lanes + b)
                    seen += c.n
                    quota = proposals * seen // rows - spent
                    spent += quota
                    offset = uniform(&c.rng)
                    for m in range(self.plan.n_moves):
                        row = c.probe.count
                        self.run_move(lanes + b, m, quota, offset)
                        while row < c.probe.count:
                            moves[row] = m
                            row += 1
                    unload(c)
                first += together
        self.workspace.raise_failure()
        count = self.current.probe.count
        table = np.asarray(changes)[:count * p].reshape(count, p)
        return np.asarray(moves)[:count], table, np.asarray(log_ratios)[:count]

    cdef int begin(self, settings, uint64_t seed, Stop stop, long long work_limit,
                   bint probing) except -1:
        """Returns how many blocks advance together. The caller keeps `settings` alive."""
        cdef const double[::1] theta = settings.theta, shares = settings.shares
        cdef const double[::1] chances = settings.size_chances, strengths = settings.strengths
        cdef const double[::1] centre = settings.centre
        cdef Chain* c = &self.lane.chain
        cdef const Block* block
        cdef int b, together = 1 if strengths is None else self.plan.n_blocks
        if together > 1 and self.lanes == NULL:
            self.lanes = <Lane*>allocate(self.keep_alive, together * sizeof(Lane))
            for b in range(together):
                self.lanes[b], block = self.lane, self.plan.blocks + b
                self.equip(self.lanes + b, block.stop - block.start, count_slots(block))
        seed_rng(&c.rng, seed)
        c.stop, c.work, c.work_limit = &stop.flag, 0, work_limit
        c.probe.active, c.probe.count = probing, 0
        c.scratch.failed, c.energy_gained, self.steps = False, 0, 0
        c.size_chances, c.n_size_chances = &chances[0], chances.shape[0]
        c.taper.strengths, c.taper.gaps = NULL, self.gaps
        if strengths is not None:
            c.taper.strengths = &strengths[0]
            for b in range(c.n_terms):
                self.gaps[b] = -centre[b]
        self.current, self.theta, self.shares = c, &theta[0], &shares[0]
        self.counters[:, :] = 0
        return together

    cdef inline Chain* enter(self, Lane* lane) noexcept nogil:
        """Hand the generator, the counts and the settings of the run on to a lane."""
        cdef Chain* c = &lane.chain
        cdef Chain* last = self.current
        c.rng, c.stop, c.probe, c.taper = last.rng, last.stop, last.probe, last.taper
        c.work, c.work_limit, c.energy_gained = last.work, last.work_limit, last.energy_gained
        c.size_chances, c.n_size_chances = last.size_chances, last.n_size_chances
        self.current = c
        return c

    cdef inline const Guide* guide_of(self, int m) noexcept nogil:
        cdef int guide = self.plan.moves[m].guide
        return self.plan.guides + guide if guide >= 0 else NULL

    cdef void load(self, Lane* lanes, int first, int count, const int* labels) noexcept nogil:
        cdef const Block* block
        cdef Chain* c
        cdef int b
        for b in range(count):
            c, block = self.enter(lanes + b), self.plan.blocks + first + b
            self.plan.load(c, block, self.theta, labels, self.received)
            c.work += STEP_WORK * c.n
            self.share_out(lanes + b, conditions(c, block.fixed_sizes))
            if c.taper.strengths != NULL and not c.scratch.failed:
                self.record(c, self.gaps, c.n_terms)

    cdef void share_out(self, Lane* lane, int holding) noexcept nogil:
        """Divide the proposals among the moves that can change the lane's block."""
        cdef const Guide* guide
        cdef int m, last = self.plan.n_moves, block = lane.chain.block
        cdef bint applies
        for m in range(last):
            guide = self.guide_of(m)
            applies = self.plan.moves[m].needs & ~holding == 0 and (
                guide == NULL or guide.block_starts[block] < guide.block_starts[block + 1])
            lane.bounds[m + 1] = lane.bounds[m] + self.shares[m] * applies
            lane.cursors[m] = random_bits(&lane.chain.rng) >> 34
        if lane.bounds[last] > 0:
            for m in range(1, last + 1):
                lane.bounds[m] /= lane.bounds[last]

    cdef inline void run_move(self, Lane* lane, int m, long long steps,
                              double offset) noexcept nogil:
        """Run one move for its share of some steps; the random offset rounds without bias."""
        cdef Chain* c = &lane.chain
        cdef long long count = (<long long>(lane.bounds[m + 1] * steps + offset)
                                - <long long>(lane.bounds[m] * steps + offset))
        cdef long long accepted = c.accepted, work = c.work
        if count > 0:
            propose(c, self.plan.moves[m].move, self.guide_of(m), lane.cursors + m, count)
            self.counters[m, 0] += count
            self.counters[m, 1] += c.accepted - accepted
            self.counters[m, 2] += c.work - work

    cdef void advance(self, Lane* lanes, int count, long long sweeps) noexcept nogil:
        cdef int b
        if count == 1:
            self.advance_lane(lanes, sweeps * lanes.chain.n)
            return
        while sweeps > 0 and not must_return(self.current):
            for b in range(count):
                self.advance_lane(lanes + b, lanes[b].chain.n)
            sweeps -= 1

    cdef void advance_lane(self, Lane* lane, long long steps) noexcept nogil:
        """Run the moves one after another, in rounds short enough that they interleave."""
        cdef Chain* c = self.enter(lane)
        cdef long long length
        cdef double offset
        cdef int m
        while steps > 0 and not must_return(c):
            length = min(steps, max(c.n // 2, 120))
            offset = uniform(&c.rng)
            for m in range(self.plan.n_moves):
                self.run_move(lane, m, length, offset)
            steps -= length
            self.steps += length

    cdef void record(self, Chain* c, double* row, Py_ssize_t width) noexcept nogil:
        """Add a block's statistics to a row, and its monitors if the row is wide enough."""
        cdef int count = n_groups(c), g = 0, slot = 0, k
        cdef double balance
        cdef const Tracker* t
        while g < count:  # in the order of memory, which each term then streams through
            self.members[g], self.sizes[g] = c.groups[slot].members, c.groups[slot].size
            if self.sizes[g]:
                for k in range(c.n_bans, c.n_trackers):
                    t = c.trackers + k
                    row[t.column] += (t.scale * t.term.size_weights[self.sizes[g]]
                                      * group_values(c, slot)[k])
                g += 1
            slot += 1
        for k in range(c.n_terms):
            if c.tracker_of[k] == NULL or c.tracker_of[k] < c.trackers + c.n_bans:
                row[k] += block_value(c.terms + k, c.block, count, self.members, self.sizes,
                                      c.scratch)
        if width == c.n_terms:
            return
        row[c.n_terms] += count
        for g in range(count):
            balance = -0.5 * self.sizes[g]
            for k in range(self.sizes[g]):
                balance += <uint32_t>(<uint32_t>self.members[g][k] * 2654435769U) >> 31
            row[c.n_terms + 1] += <double>self.sizes[g] * self.sizes[g]
            row[c.n_terms + 2] += balance * balance
