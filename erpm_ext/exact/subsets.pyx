"""The recursion over subsets of actors, each a bit mask.

A cell is a set of actors still to be placed, in a state that says which groups may come next.
Its total sums over the groups that hold its highest actor, so every partition is met once. Only
the first cell holds actor n - 1, so it takes the last slot of a table half as long as the masks.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

from erpm_ext.exact.scaled cimport Scaled, add_product, from_log, normalised, share, to_log
from erpm_ext.rng cimport Rng, seed_rng, uniform
from erpm_ext.search cimport first_not_below
from erpm_ext.stop cimport Stop

cdef enum:
    MOST_ACTORS = 24

# A billion branches with smaller chances add up to less than the rounding error.
cdef double UNVISITED = 1e-26
SCALED = np.dtype([("digits", float), ("power", float)])


cdef struct Run:
    # Groups from `start` to `stop` in the list of branches, which lead to the cell shift + rest.
    int start, stop
    Py_ssize_t shift


def subset_keys(const int[::1] units):
    """The sum of its members' units, for every subset by bit mask."""
    keys_array = np.zeros(1 << len(units), dtype=np.intc)
    cdef int[::1] keys = keys_array
    cdef int actor, lower
    for actor in range(units.shape[0]):
        for lower in range(1 << actor):
            keys[(1 << actor) + lower] = keys[lower] + units[actor]
    return keys_array


cdef class Walk:
    """The cells and the branches between them, as the states of a block's limits lay them out.

    A set's key is the sum of its members' `units`. State q places a set with the key `left[q]`, and
    is reached after at least `fewest[q]` groups. A group of kind k, which has the key
    `kind_keys[k]`, leads to the state `following[q, k]`, or -1. States are in rising order of
    `left`.
    """

    cdef int n, n_runs
    cdef bint by_size  # whether a group's kind is its size
    cdef Py_ssize_t half, n_cells
    cdef const int[:, ::1] following
    cdef const int[::1] fewest
    cdef int[::1] first_state, groups, unsorted, widest, keys
    cdef Py_ssize_t[::1] shifts
    cdef unsigned char[::1] kinds, takes_all
    cdef Run runs[MOST_ACTORS + 1]
    cdef int choose[MOST_ACTORS + 1][MOST_ACTORS + 1]

    def __init__(
        self, left, const int[::1] fewest, const int[:, ::1] following, units, kind_keys, kind_sizes
    ):
        cdef int i, j
        self.n = len(units)
        if self.n > MOST_ACTORS:
            raise ValueError("Too many actors for the recursion over subsets.")
        self.half, self.fewest, self.following = 1 << (self.n - 1), fewest, following
        first_state = np.searchsorted(left, np.arange(units.sum() + 2))
        layers = np.arange(len(left)) - first_state[left]
        self.first_state, self.shifts = first_state.astype(np.intc), layers * self.half
        self.n_cells = (layers.max() + 1) * self.half + 1
        allowed = np.asarray(following) >= 0
        self.widest = (allowed * kind_sizes).max(axis=1).astype(np.intc)
        self.by_size = np.array_equal(kind_keys, np.arange(self.n + 1)) and units.max() == 1
        # Where weights and empty cells alone rule out the wrong sizes, list all subsets in order.
        exists = np.isin(left[:, None] - kind_keys, left)
        exact = (allowed == (exists & allowed.any(axis=0))).all(axis=1) & (layers.max() == 0)
        wide = 2 * np.asarray(self.widest) > left + 1
        self.takes_all = (exact & wide & self.by_size).astype(np.uint8)
        self.groups = np.empty(self.half, dtype=np.intc)
        self.unsorted = np.empty(1 if self.by_size else self.half, dtype=np.intc)
        self.keys = subset_keys(units)
        kinds = np.zeros(units.sum() + 1, dtype=np.uint8)
        kinds[kind_keys] = np.arange(len(kind_keys))
        self.kinds = kinds
        for i in range(self.n + 1):
            for j in range(self.n + 1):
                self.choose[i][j] = 1 if j == 0 else 0 if i == 0 else (
                    self.choose[i - 1][j - 1] + self.choose[i - 1][j]
                )

    cdef inline int actors_of(self, Py_ssize_t slot) noexcept nogil:
        return <int>(slot if slot < self.half else 2 * self.half - 1)

    cdef inline Py_ssize_t cell_of(self, Py_ssize_t slot, int state) noexcept nogil:
        return self.shifts[state] + slot if slot < self.half else self.n_cells - 1

    cdef inline int state_after(self, int state, int group) noexcept nogil:
        return self.following[state, self.kinds[self.keys[group]]]

    cdef void sort_by_kind(self, int count, int state) noexcept nogil:
        """Keep the listed groups that may come next, with one run for each kind."""
        cdef int ends[MOST_ACTORS + 1]
        cdef int kept = 0, start = 0, i, kind, group
        for kind in range(self.following.shape[1]):
            ends[kind] = 0
        for i in range(count):
            group = self.groups[i]
            if self.state_after(state, group) >= 0:
                ends[self.kinds[self.keys[group]]] += 1
                self.unsorted[kept] = group
                kept += 1
        for kind in range(self.following.shape[1]):
            if ends[kind]:
                self.runs[self.n_runs] = Run(
                    start, start + ends[kind], self.shifts[self.following[state, kind]]
                )
                self.n_runs += 1
                start, ends[kind] = start + ends[kind], start
        for i in range(kept):
            kind = self.kinds[self.keys[self.unsorted[i]]]
            self.groups[ends[kind]] = self.unsorted[i]
            ends[kind] += 1

    cdef bint branch(self, int actors, int state) noexcept nogil:
        """List the groups that can come next, in runs. False if the cell cannot be reached.

        The list may hold groups of sizes outside the limits, which must have no weight.
        """
        cdef int bits[MOST_ACTORS]
        cdef int count = 0, top = self.n - 1, i, j, size, start, stop, before, bit, target
        cdef int* groups = &self.groups[0]
        while not actors >> top:
            top -= 1
        if self.fewest[state] > self.n - 1 - top:  # each earlier group took one higher actor
            return False
        for i in range(top):
            bits[count] = 1 << i
            count += (actors >> i) & 1
        groups[0], start, stop, self.n_runs = 1 << top, 0, 1, 0
        if self.takes_all[state]:  # rising order suits the cache
            for i in range(count):
                bit = bits[i]
                for j in range(stop):
                    groups[stop + j] = groups[j] | bit
                stop *= 2
            self.runs[0], self.n_runs = Run(0, stop, 0), 1
            return True
        for size in range(1, self.widest[state] + 1):
            if size > 1:
                before, start = start, stop
                for i in range(size - 2, count):
                    bit = bits[i]
                    for j in range(self.choose[i][size - 2]):
                        groups[stop + j] = groups[before + j] | bit
                    stop += self.choose[i][size - 2]
            target = self.following[state, size] if self.by_size else -1
            if target >= 0:
                self.runs[self.n_runs] = Run(start, stop, self.shifts[target])
                self.n_runs += 1
        if not self.by_size:
            self.sort_by_kind(stop, state)
        return True

    def best_groups(self, const double[::1] scores, Stop stop):
        """The groups of a partition with the largest total score, or None if all score -inf."""
        cdef double[::1] best = np.full(self.n_cells, -np.inf)
        cdef int[::1] choice = np.zeros(self.n_cells, dtype=np.intc)
        cdef int actors, state, run, i, chosen, key
        cdef int* groups = &self.groups[0]
        cdef Py_ssize_t slot
        cdef double* rest
        cdef double top, score
        best[0] = 0
        with nogil:
            for slot in range(1, self.half + 1):
                actors = self.actors_of(slot)
                key = self.keys[actors]
                for state in range(self.first_state[key], self.first_state[key + 1]):
                    if stop.flag or not self.branch(actors, state):
                        continue
                    top, chosen = -INFINITY, 0
                    for run in range(self.n_runs):
                        rest = &best[self.runs[run].shift]
                        for i in range(self.runs[run].start, self.runs[run].stop):
                            score = scores[groups[i]] + rest[actors ^ groups[i]]
                            if score > top:
                                top, chosen = score, groups[i]
                    best[self.cell_of(slot, state)] = top
                    choice[self.cell_of(slot, state)] = chosen
        if best[self.n_cells - 1] == -INFINITY:
            return None
        found, slot, state = [], self.half, len(self.fewest) - 1
        while slot:
            chosen = choice[self.cell_of(slot, state)]
            found.append(chosen)
            slot, state = self.actors_of(slot) ^ chosen, self.state_after(state, chosen)
        return found


cdef struct Flow:
    # One run of branches out of one cell, and the tables that they read and add to.
    int actors, count
    int* groups
    Scaled total
    Scaled* weights
    Scaled* rest
    const double* values
    double* here
    double* flows
    double* chances
    double* ahead


cdef inline void send(Flow* flow, int p, const double* so_far, double* ahead) noexcept nogil:
    """Give each branch its share of the cell's flow."""
    cdef Flow f = flow[0]
    cdef double visit = f.here[0], factor = 1 / f.total.digits, least = UNVISITED / visit
    cdef double chance, joint, value
    cdef double* there
    cdef Py_ssize_t group, rest
    cdef int i, a
    for i in range(f.count):
        group = f.groups[i]
        rest = f.actors ^ group
        chance = factor * share(f.weights[group], f.rest[rest], f.total.power)
        if chance > least:
            joint, there = chance * visit, f.flows + rest * (p + 1)
            f.chances[group] += joint
            there[0] += joint
            for a in range(p):
                value = chance * f.values[group * p + a]
                ahead[a] += value
                there[a + 1] += chance * so_far[a] + visit * value


cdef inline void send_few(Flow* flow, int p) noexcept nogil:
    """The same for a constant p, with local copies that the compiler can keep in registers."""
    cdef double so_far[6]
    cdef double ahead[6]
    cdef int a
    for a in range(p):
        so_far[a], ahead[a] = flow.here[a + 1], flow.ahead[a]
    send(flow, p, so_far, ahead)
    for a in range(p):
        flow.ahead[a] = ahead[a]


cdef void send_any(Flow* flow, int p) noexcept nogil:
    if p == 2:
        send_few(flow, 2)
    elif p == 3:
        send_few(flow, 3)
    elif p == 4:
        send_few(flow, 4)
    elif p == 5:
        send_few(flow, 5)
    elif p == 6:
        send_few(flow, 6)
    else:
        send(flow, p, flow.here + 1, flow.ahead)


cdef class Sums(Walk):
    """The total weight of every cell, and what follows from it."""

    cdef Scaled[::1] weights, totals

    def fill(self, const double[::1] log_weights, Stop stop):
        """Run the recursion for a log weight of each group, and return the log of the total."""
        cdef int actors, state, run, i, key
        cdef int* groups = &self.groups[0]
        cdef Py_ssize_t slot
        cdef Scaled total
        cdef Scaled* rest
        self.weights = np.empty(2 * self.half, dtype=SCALED)
        self.totals = np.empty(self.n_cells, dtype=SCALED)
        cdef Scaled* weights = &self.weights[0]
        with nogil:
            for slot in range(2 * self.half):
                weights[slot] = from_log(log_weights[slot])
            for slot in range(self.n_cells):
                self.totals[slot] = Scaled(0, -INFINITY) if slot else Scaled(1, 0)
            for slot in range(1, self.half + 1):
                actors = self.actors_of(slot)
                key = self.keys[actors]
                for state in range(self.first_state[key], self.first_state[key + 1]):
                    if stop.flag or not self.branch(actors, state):
                        continue
                    total = Scaled(0, -INFINITY)
                    for run in range(self.n_runs):
                        rest = &self.totals[self.runs[run].shift]
                        for i in range(self.runs[run].start, self.runs[run].stop):
                            add_product(&total, weights[groups[i]], rest[actors ^ groups[i]])
                    self.totals[self.cell_of(slot, state)] = normalised(total)
        return to_log(self.totals[self.n_cells - 1])

    def flow(self, const double[:, ::1] values, Stop stop):
        """The chance that each subset is a group, and a matrix for the second moments.

        That is the expected sum, over pairs of groups, of the later's values times the earlier's.
        """
        cdef int p = values.shape[1], actors, state, key, a, b
        cdef Py_ssize_t slot, cell
        # Per cell: the chance of a visit, then the expected sum so far on that event.
        cdef double[:, ::1] flows = np.zeros((self.n_cells, p + 1))
        chances_array, cross_array = np.zeros(2 * self.half), np.zeros((p, p))
        cdef double[::1] chances = chances_array, ahead = np.zeros(p + 1)
        cdef double[:, ::1] cross = cross_array
        cdef Run run
        cdef Flow flow
        flow.weights, flow.chances, flow.ahead = &self.weights[0], &chances[0], &ahead[0]
        flow.values = &values[0, 0] if p else NULL
        flows[self.n_cells - 1, 0] = 1
        with nogil:
            for slot in range(self.half, 0, -1):
                actors = self.actors_of(slot)
                key = self.keys[actors]
                for state in range(self.first_state[key], self.first_state[key + 1]):
                    cell = self.cell_of(slot, state)
                    if flows[cell, 0] <= UNVISITED or stop.flag or not self.branch(actors, state):
                        continue
                    flow.actors, flow.total, flow.here = actors, self.totals[cell], &flows[cell, 0]
                    for a in range(self.n_runs):
                        run = self.runs[a]
                        flow.groups, flow.count = &self.groups[run.start], run.stop - run.start
                        flow.rest, flow.flows = &self.totals[run.shift], &flows[run.shift, 0]
                        send_any(&flow, p)
                    for b in range(p):
                        for a in range(p):
                            cross[b, a] += ahead[b] * flows[cell, a + 1]
                        ahead[b] = 0
        return chances_array, cross_array

    def draw(
        self,
        const double[:, ::1] values,
        double[:, ::1] sums,
        int[:, :] labels,
        uint64_t seed,
        Stop stop,
    ):
        """Add `values[group]` over one draw's groups to each row of `sums`, and fill any `labels`.

        All draws advance together, queueing at cells, so that no cell is listed twice.
        """
        cdef Py_ssize_t nsim = sums.shape[0], slot, cell, draw, waiting, target
        cdef Py_ssize_t[::1] queues = np.full(self.n_cells, -1, dtype=np.intp)
        cdef Py_ssize_t[::1] behind = np.arange(-1, nsim - 1, dtype=np.intp)
        cdef int[::1] placed = np.zeros(nsim, dtype=np.intc)
        cdef double[::1] cumulative = np.empty(self.half)
        cdef int actors, state, key, count, group, a
        cdef bint labelled = labels is not None
        cdef Rng rng
        seed_rng(&rng, seed)
        queues[self.n_cells - 1] = nsim - 1
        with nogil:
            for slot in range(self.half, 0, -1):
                actors = self.actors_of(slot)
                key = self.keys[actors]
                for state in range(self.first_state[key], self.first_state[key + 1]):
                    cell = self.cell_of(slot, state)
                    waiting = queues[cell]
                    if waiting < 0 or not self.branch(actors, state):
                        continue
                    count = self.accumulate(actors, self.totals[cell].power, &cumulative[0])
                    while waiting >= 0 and not stop.flag:
                        draw, waiting = waiting, behind[waiting]
                        group = self.groups[pick(&cumulative[0], count, &rng)]
                        for a in range(values.shape[1]):
                            sums[draw, a] += values[group, a]
                        for a in range(self.n if labelled else 0):
                            if (group >> a) & 1:
                                labels[draw, a] = placed[draw]
                        placed[draw] += 1
                        target = self.cell_of(actors ^ group, self.state_after(state, group))
                        behind[draw], queues[target] = queues[target], draw

    cdef int accumulate(self, int actors, double power, double* cumulative) noexcept nogil:
        """Move the groups that have a chance to the front, with running totals, and count them."""
        cdef int count = 0, run, i, group
        cdef double total = 0, chance
        for run in range(self.n_runs):
            for i in range(self.runs[run].start, self.runs[run].stop):
                group = self.groups[i]
                chance = share(
                    self.weights[group], self.totals[self.runs[run].shift + (actors ^ group)], power
                )
                if chance > 0:
                    total += chance
                    self.groups[count], cumulative[count] = group, total
                    count += 1
        return count


cdef inline int pick(double* cumulative, int count, Rng* rng) noexcept nogil:
    cdef double point = uniform(rng) * cumulative[count - 1]
    return first_not_below(cumulative, 0, count - 1, point)
