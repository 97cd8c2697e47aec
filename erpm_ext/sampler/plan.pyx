"""Folds parameters into a chain's energy tables, and loads a block's partition into it."""

from libc.math cimport INFINITY
from libc.stdlib cimport free
from libc.string cimport memset

from erpm_ext.kernels cimport Term, allocate, double_pointer, group_part, int_pointer, pair_weight
from erpm_ext.sampler.journal cimport weigh
from erpm_ext.sampler.state cimport (
    AFFILIATIONS, INLINE, KINDS, LEVELS, RANKED, RECOMPUTED, SATURATED, SCANNED, SUMS, TIES, Group,
    Terms, Weighted, count_sized, join, make_room,
)
from erpm_ext.sampler.trackers cimport (
    BRANCHES, SATURATION_TABLE, drop_tally, group_values, recompute, review_tally, saturated_change,
)

ROLES = {"sizes": SIZES, "table": TABLE, "ties": SPARSE, "direct": DIRECT, "tracked": TRACKED,
         "overall": OVERALL}
METHODS = {"scanned": SCANNED, "ties": TIES, "kinds": KINDS, "ranked": RANKED,
           "affiliations": AFFILIATIONS, "levels": LEVELS, "sums": SUMS, "saturated": SATURATED,
           "recomputed": RECOMPUTED}
SATURATION_TABLE_LENGTH, TREE_BRANCHES = SATURATION_TABLE, BRANCHES


cdef inline void append(Terms* terms, const Term* term, int column, double weight) noexcept nogil:
    terms.items[terms.count] = Weighted(term, column, weight)
    terms.count += 1


cdef class Plan:
    def __init__(self, Kernels kernels, *, blocks, roles, link_weights, kinds, representatives,
                 tie_offsets, tie_targets, trackers, folded_size, tally_size, strata, guides,
                 moves):
        self.kernels, self.keep_alive = kernels, []
        self.folded_size, self.tally_size = folded_size, tally_size
        self.blocks = <Block*>int_pointer(self.keep_alive, blocks.ravel())
        self.n_blocks = len(blocks)
        self.roles = int_pointer(self.keep_alive, [ROLES[role] for role in roles])
        self.link_weights = double_pointer(self.keep_alive, link_weights)
        self.kinds = int_pointer(self.keep_alive, kinds)
        self.representatives = int_pointer(self.keep_alive, representatives)
        self.tie_offsets = int_pointer(self.keep_alive, tie_offsets)
        self.tie_targets = int_pointer(self.keep_alive, tie_targets)
        self.moves = <MoveEntry*>int_pointer(self.keep_alive, moves.ravel())
        self.n_moves = len(moves)
        self.n_kinds, self.n_ties = len(representatives), len(tie_targets)
        self.n_guides = len(guides)
        self.guides = <Guide*>allocate(self.keep_alive, self.n_guides * sizeof(Guide))
        self.trackers = <Tracker*>allocate(self.keep_alive, len(trackers) * sizeof(Tracker))
        cdef int k, n
        for k, record in enumerate(trackers):
            self.trackers[k].term, self.trackers[k].column = kernels.terms + k, k
            self.fill_tracker(self.trackers + k, record)
        if strata is not None:
            self.strata.codes = int_pointer(self.keep_alive, strata.codes)
            self.strata.begin = int_pointer(self.keep_alive, strata.begin)
            self.strata.end = int_pointer(self.keep_alive, strata.end)
            self.strata.rows = int_pointer(self.keep_alive, strata.rows)
        for k, guide in enumerate(guides):
            self.guides[k].column = guide.column
            self.guides[k].begin = int_pointer(self.keep_alive, guide.begin)
            self.guides[k].end = int_pointer(self.keep_alive, guide.end)
            self.guides[k].targets = int_pointer(self.keep_alive, guide.targets)
            self.guides[k].codes = int_pointer(self.keep_alive, guide.codes)
            self.guides[k].sources = int_pointer(self.keep_alive, guide.sources)
            self.guides[k].block_starts = int_pointer(self.keep_alive, guide.block_starts)
        self.largest_table = self.n_kinds
        for k in range(self.n_blocks):
            n = self.blocks[k].stop - self.blocks[k].start
            self.largest_block = max(self.largest_block, n)
            self.largest_table = max(self.largest_table, n * self.blocks[k].own_kinds)
            self.most_slots = max(self.most_slots, count_slots(self.blocks + k))

    cdef int fill_tracker(self, Tracker* tracker, record) except -1:
        cdef const int* rows
        cdef double* table
        cdef int a, b
        tracker.method, tracker.width = METHODS[record.method], record.width
        tracker.codes = int_pointer(self.keep_alive, record.codes)
        tracker.table = double_pointer(self.keep_alive, record.table)
        tracker.begin = int_pointer(self.keep_alive, record.begin)
        tracker.end = int_pointer(self.keep_alive, record.end)
        tracker.entries = rows = int_pointer(self.keep_alive, record.entries)
        if tracker.method == KINDS:  # its entries are one actor of each kind
            table = <double*>allocate(self.keep_alive, record.width**2 * sizeof(double))
            for a in range(tracker.width):
                for b in range(tracker.width):
                    table[a * tracker.width + b] = pair_weight(&tracker.term.kernel, rows[a],
                                                               rows[b])
            tracker.table = table
        elif tracker.method == TIES and tracker.term.kernel.n_factors > 1:
            table = <double*>allocate(self.keep_alive, len(record.entries) * sizeof(double))
            for a in range(self.kernels.n_rows):
                for b in range(tracker.begin[a], tracker.end[a]):
                    table[b] = pair_weight(&tracker.term.kernel, a, rows[b])
            tracker.table = table
        return 0

    cdef void load(self, Chain* c, const Block* block, const double* theta, const int* labels,
                   double** received) noexcept nogil:
        c.block, c.start, c.n = block.index, block.start, block.stop - block.start
        c.min_size, c.max_size = block.min_size, block.max_size
        c.min_groups, c.max_groups = block.min_groups, block.max_groups
        c.looks_ahead, c.strata = block.looks_ahead, self.strata
        c.folded = can_fold(self, c, theta, labels)
        c.simple = c.folded and not c.probe.active
        assign_terms(self, c, block, theta)
        if not c.folded:
            assign_trackers(self, c, theta, received)
        seat_actors(self, c, block, labels)
        if not c.scratch.failed:
            start_values(c)
            narrow_sizes(c)


cdef bint can_fold(Plan plan, Chain* c, const double* theta, const int* labels) noexcept nogil:
    cdef int* sizes = c.pool
    cdef double squares = 0
    cdef bint linked = False
    cdef int k
    for k in range(c.n_terms):
        linked |= plan.roles[k] != SIZES
        if plan.roles[k] != SIZES and theta[k] != 0 and c.terms[k].block_scales[c.block] != 0:
            if plan.roles[k] >= TRACKED or theta[k] == -INFINITY:
                return False
    memset(sizes, 0, c.n * sizeof(int))
    for k in range(c.start, c.start + c.n):
        if 0 <= labels[k] < c.n:
            squares += 2 * sizes[labels[k]] + 1
            sizes[labels[k]] += 1
    return c.taper.strengths == NULL and (squares <= plan.folded_size * c.n or not linked)


cdef void assign_terms(Plan plan, Chain* c, const Block* block, const double* theta) noexcept nogil:
    """Sum the size terms and, in a folded chain, the links."""
    cdef int k, size, role
    cdef double weight, scale
    cdef const Term* term
    cdef bint reports = c.probe.active or c.taper.strengths != NULL
    c.blank = c.n if block.own_kinds else plan.n_kinds
    c.padding = c.max_size if c.max_size <= INLINE else INLINE // 2
    c.table = NULL
    c.has_ties = c.has_redraw_table = c.has_received = False
    c.direct.count = c.sized.count = c.overall.count = c.n_trackers = c.n_bans = 0
    memset(c.size_energy, 0, (c.n + 2) * sizeof(double))
    memset(c.changes, 0, c.n_terms * sizeof(double))
    for k in range(c.n_terms):
        term, role, c.tracker_of[k] = c.terms + k, plan.roles[k], NULL
        scale = term.block_scales[c.block]
        if role == OVERALL and (reports or theta[k] != 0):
            append(&c.overall, term, k, theta[k])
        if role == SIZES and reports:
            append(&c.sized, term, k, scale)
        if theta[k] == 0 or scale == 0:
            continue
        weight = theta[k] * scale
        if role == SIZES:
            for size in range(c.min_size, c.max_size + 1):
                c.size_energy[size] += weigh(weight, term.size_weights[size])
        elif not c.folded:
            continue
        elif role == TABLE or block.own_kinds:
            add_to_table(plan, c, block, term, weight * plan.link_weights[k])
        elif role == SPARSE:
            add_to_ties(plan, c, term, weight * plan.link_weights[k])
        else:
            append(&c.direct, term, k, weight * plan.link_weights[k])


cdef void assign_trackers(Plan plan, Chain* c, const double* theta,
                          double** received) noexcept nogil:
    cdef bint reports = c.probe.active or c.taper.strengths != NULL, banned
    cdef Tracker* t
    cdef int k, turn
    c.tally_width = 0
    for turn in range(2):
        for k in range(c.n_terms):
            banned = theta[k] == -INFINITY
            if plan.roles[k] in (SIZES, OVERALL) or banned != (turn == 0):
                continue
            if c.terms[k].block_scales[c.block] == 0 or (
                    theta[k] == 0 and not reports and plan.trackers[k].method == RECOMPUTED):
                continue
            t = c.tracker_of[k] = c.trackers + c.n_trackers
            t[0] = plan.trackers[k]
            t.theta, t.scale, t.received = theta[k], t.term.block_scales[c.block], received[k]
            if banned:  # rounding must never leave a trace of what is forbidden
                t.method, t.width = RECOMPUTED, 0
            t.offset = c.tally_width
            c.tally_width += t.width
            c.has_received |= t.method == SATURATED
            c.n_trackers += 1
            c.n_bans += banned
    c.tally_size = plan.tally_size if c.tally_width else c.n + 1


cdef void add_to_table(Plan plan, Chain* c, const Block* block, const Term* term,
                       double weight) noexcept nogil:
    cdef int width = c.blank + 1, a, b, i, j
    if c.table == NULL:
        c.table = c.table_memory
        memset(c.table, 0, c.blank * width * sizeof(double))
    for a in range(c.blank):
        i = c.start + a if block.own_kinds else plan.representatives[a]
        # A kind of many actors is paired with itself; a single actor never is.
        for b in range(a + 1 - block.own_kinds):
            j = c.start + b if block.own_kinds else plan.representatives[b]
            c.table[a * width + b] += weight * pair_weight(&term.kernel, i, j)
            c.table[b * width + a] = c.table[a * width + b]


cdef void add_to_ties(Plan plan, Chain* c, const Term* term, double weight) noexcept nogil:
    cdef int i, entry
    for i in range(c.start, c.start + c.n):
        for entry in range(plan.tie_offsets[i], plan.tie_offsets[i + 1]):
            if not c.has_ties:
                c.tie_energy[entry] = 0
            c.tie_energy[entry] += weight * pair_weight(&term.kernel, i, plan.tie_targets[entry])
    c.has_ties = True


cdef void seat_actors(Plan plan, Chain* c, const Block* block, const int* labels) noexcept nogil:
    cdef int g, k, i
    cdef Group* group
    c.n_slots = count_slots(block)
    for g in range(c.n_slots):
        group = c.groups + g
        group.size, group.touched, group.tally = 0, 0, NULL
        group.members, group.capacity = group.storage, INLINE
        for k in range(INLINE):
            group.storage[INLINE + k] = c.blank
        # Low numbers come last among the empty groups, so new groups reuse warm memory.
        group.slot = c.n_slots - 1 - g
        c.order[group.slot] = g
    c.halves = c.groups + c.n_slots
    for k in range(2):
        c.halves[k].size, c.halves[k].capacity, c.halves[k].tally = 0, c.n + INLINE, NULL
        c.halves[k].members = c.half_members + 2 * k * (c.n + INLINE)
    c.first[0] = 0
    for k in range(1, c.n + 3):
        c.first[k] = c.n_slots
    for i in range(block.start, block.stop):
        c.actors[i].kind = i - block.start if block.own_kinds else plan.kinds[i]
        if not 0 <= labels[i] < c.n_slots:
            c.scratch.failed = True
        elif make_room(c, c.groups + labels[i]):
            join(c, i, labels[i])


cdef void start_received(Chain* c, const Tracker* t, int g) noexcept nogil:
    """Let the members join one by one."""
    cdef Group* group = c.groups + g
    cdef int size = group.size, place
    for place in range(size):
        c.actors[group.members[place]].group = -1
    for place in range(size):
        group.size = place
        saturated_change(c, t, group.members[place], g, 1, -1, True)
        c.actors[group.members[place]].group = g
    group.size = size


cdef void start_values(Chain* c) noexcept nogil:
    cdef int g, k
    cdef Group* group
    cdef Tracker* t
    memset(c.totals, 0, c.overall.count * sizeof(double))
    for g in range(c.n_slots):
        group = c.groups + g
        for k in range(c.overall.count):
            c.totals[k] += group_part(c.overall.items[k].term, NULL, group.size, NULL)
        for k in range(c.n_trackers):
            t = c.trackers + k
            group_values(c, g)[k] = recompute(c, t, g, -1, -1)
            if t.method == SATURATED:
                start_received(c, t, g)
        if not c.folded:
            review_tally(c, group)


cdef inline bint is_ruled_out(const Chain* c, int size) noexcept nogil:
    return c.size_energy[size] <= weigh(-INFINITY, 1) / 4 and count_sized(c, size, size) == 0


cdef void narrow_sizes(Chain* c) noexcept nogil:
    """Treat forbidden sizes at either end as limits, which the moves are built to work within."""
    while is_ruled_out(c, c.min_size):
        c.min_size += 1
    while is_ruled_out(c, c.max_size):
        c.max_size -= 1


cdef void write_labels(Chain* c, int* labels) noexcept nogil:
    cdef int* numbers = c.pool
    cdef int i, g, used = 0
    memset(numbers, 0, c.n_slots * sizeof(int))
    for i in range(c.start, c.start + c.n):
        g = c.actors[i].group
        if numbers[g] == 0:
            used += 1
            numbers[g] = used
        labels[i] = numbers[g] - 1


cdef void unload(Chain* c) noexcept nogil:
    cdef int g
    for g in range(c.n_slots):
        if c.groups[g].capacity > INLINE:
            free(c.groups[g].members)
        drop_tally(c.groups + g)
    c.n_slots = 0
