# The state of one chain in one block, and the operations on it that take constant time.
#
# The energy of a partition is theta times its statistics, less any taper. Terms of size alone are
# summed in `size_energy`. A chain has two ways to reckon the rest:
#   folded   pair terms are summed into one weight for each pair, called its link. This is quickest
#            in small groups, but gives only the change in energy;
#   tracked  each term has a tracker (trackers.pxd), which gives the change in its own statistic in
#            a time that does not grow with the groups. A taper needs this, as do all other terms.

from libc.math cimport exp
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from erpm_ext.kernels cimport Scratch, Term, tie_weight, weight_to_members
from erpm_ext.rng cimport Rng, below, uniform


cdef enum:
    INLINE = 8  # the members that a group holds without memory of its own
    MOST_REDRAWN = 64  # the actors that one redraw may pool
    MOST_ROTATED = 2048  # the swaps that one rotation may make
    STEP_WORK = 12  # the fixed cost of a proposal, where reading one pair weight costs 1


cdef struct Actor:
    int group, place, kind
    int first_tie  # its ties end where the next row's begin


cdef struct Group:
    int size, capacity
    int slot  # its place in Chain.order
    int touched  # one more than its place in the journal, or 0
    int* members  # `capacity` rows and then `capacity` kinds; kinds past `size` are blank
    double* tally  # what the trackers keep for a large group, or NULL
    int storage[2 * INLINE]


cdef struct Weighted:
    const Term* term
    int column
    double weight


cdef struct Terms:
    int count
    Weighted* items


cdef enum Method:
    # How a tracker finds a change. trackers.pxd describes each. The first five are for pair terms.
    SCANNED, TIES, KINDS, RANKED, AFFILIATIONS, LEVELS, SUMS, SATURATED, RECOMPUTED


cdef struct Tracker:
    Method method
    const Term* term
    int column
    int offset, width  # its part of a group's tally
    double theta, scale  # its parameter, and its scale in this block
    const int* codes
    const double* table
    const int* begin  # for each actor, a stretch of `entries`
    const int* end
    const int* entries
    double* received  # each actor's summed weight to the rest of its group


cdef struct Taper:
    const double* strengths  # the reciprocal squared scale of each statistic; NULL for no taper
    double* gaps  # each statistic, over all blocks, less its centre


cdef struct Guide:
    # Who each actor is likely to be with: its neighbours, or (with codes) the rest of its level.
    const int* begin
    const int* end
    const int* targets
    const int* codes
    const int* sources  # the actors that have any, with repeats as weights
    const int* block_starts  # where each block's sources begin
    int column  # the term whose tracker counts an actor's guides in a group, or -1


cdef struct Strata:
    # Under fixed counts: each actor's level, and the stretch of `rows` that shares it.
    const int* codes
    const int* begin
    const int* end
    const int* rows


cdef struct Journal:
    int n_moved, n_touched, old_n_groups
    int* moved
    int* origins
    int* touched
    int* old_sizes
    double* old_values
    double* total_changes


cdef struct Probe:
    # While `active`, proposals are recorded here and never accepted.
    bint active
    Py_ssize_t count
    double* pending
    double* changes
    double* log_ratios


cdef struct Chain:
    Rng rng
    long long work, work_limit, accepted
    double energy_gained  # by the accepted moves of this run, as they reckoned it
    volatile int* stop
    Scratch* scratch
    int block, start, n, min_size, max_size, min_groups, max_groups
    bint looks_ahead
    Actor* actors
    Group* groups
    int n_slots
    int* order  # groups by rising size, empty ones first
    int* first  # for each size, where it begins in `order`

    double* size_energy
    double* table  # kinds by kinds, with a last column of zeros for the blank kind; or NULL
    double* table_memory
    int blank, padding
    bint has_ties
    const int* tie_targets
    double* tie_energy
    Terms direct

    bint folded
    bint simple  # it is folded and has no probe, so that moves need no journal
    Tracker* trackers
    int n_trackers, n_bans  # those whose parameter is minus infinity come first
    Tracker** tracker_of  # by column; NULL for a term with none
    double* values  # by group and tracker: the kernel's value, before size weights and scales
    double* changes  # by column: what the move in hand does to the statistics
    int tally_width, tally_size  # a group gets a tally at this size
    bint has_received
    Terms sized  # the terms of size alone, where their own changes are needed
    Terms overall  # terms that are not sums
    double* totals  # their running totals
    Taper taper
    Strata strata
    const double* size_chances  # the running sum of the chances of proposing each size
    int n_size_chances

    const Term* terms
    int n_terms
    Journal journal
    Probe probe
    int* pool  # room for the actors that a move handles
    int* substituted  # room for a group's members with one of them replaced
    char* sides
    Group* halves  # two groups past the last slot, for dealing members without moving them
    int* half_members
    bint has_redraw_table
    double redraw_table[3 * (MOST_REDRAWN + 1)]


cdef inline double clip(double value, double bound) noexcept nogil:
    return min(max(value, -bound), bound)


cdef inline bint must_return(const Chain* c) noexcept nogil:
    return c.stop[0] | c.scratch.failed | (c.work > c.work_limit)


cdef inline int n_groups(const Chain* c) noexcept nogil:
    return c.n_slots - c.first[1]


cdef inline int empty_group(const Chain* c) noexcept nogil:
    return c.order[c.first[1] - 1]


cdef inline int count_sized(const Chain* c, int low, int high) noexcept nogil:
    """The number of groups whose size is from low to high."""
    return c.first[high + 1] - c.first[low] if high >= low else 0


cdef inline int pick_sized(Chain* c, int low, int count) noexcept nogil:
    return c.order[c.first[low] + below(&c.rng, count)]


cdef inline int pick_sized_except(Chain* c, int high, int g, int* count) noexcept nogil:
    """A random group of at most a size other than g, or -1; also the number of such groups."""
    cdef bint listed = c.min_size <= c.groups[g].size <= high
    count[0] = count_sized(c, c.min_size, high) - listed
    if count[0] == 0:
        return -1
    cdef int slot = c.first[c.min_size] + below(&c.rng, count[0])
    return c.order[slot + (listed and slot >= c.groups[g].slot)]


cdef inline void swap_slots(Chain* c, int g, int slot) noexcept nogil:
    cdef int other = c.order[slot], own = c.groups[g].slot
    c.order[own], c.groups[other].slot = other, own
    c.order[slot], c.groups[g].slot = g, slot


cdef inline bint set_capacity(Chain* c, Group* group, int capacity) noexcept nogil:
    cdef int* members = group.storage
    cdef int k
    if capacity > INLINE:
        members = <int*>malloc(2 * <size_t>capacity * sizeof(int))
        if members == NULL:
            c.scratch.failed = True
            return False
    memcpy(members, group.members, group.size * sizeof(int))
    memcpy(members + capacity, group.members + group.capacity, group.size * sizeof(int))
    for k in range(group.size, capacity):
        members[capacity + k] = c.blank
    if group.capacity > INLINE:
        free(group.members)
    group.members, group.capacity = members, capacity
    return True


cdef inline void seat(Chain* c, int i, int g, int place) noexcept nogil:
    cdef Group* group = c.groups + g
    group.members[place] = i
    group.members[group.capacity + place] = c.actors[i].kind
    c.actors[i].group, c.actors[i].place = g, place


cdef inline bint make_room(Chain* c, Group* group) noexcept nogil:
    return group.size < group.capacity or set_capacity(c, group, 2 * group.capacity)


cdef inline void join(Chain* c, int i, int g) noexcept nogil:
    cdef Group* group = c.groups + g
    seat(c, i, g, group.size)
    group.size += 1
    c.first[group.size] -= 1
    swap_slots(c, g, c.first[group.size])


cdef inline void move(Chain* c, int i, int h) noexcept nogil:
    """Put an actor into another group."""
    cdef int g = c.actors[i].group
    cdef Group* group = c.groups + g
    if not make_room(c, c.groups + h):
        return
    swap_slots(c, g, c.first[group.size])
    c.first[group.size] += 1
    group.size -= 1
    seat(c, group.members[group.size], g, c.actors[i].place)
    group.members[group.capacity + group.size] = c.blank
    if group.capacity > INLINE and 4 * group.size < group.capacity:
        set_capacity(c, group, group.capacity // 2)
    join(c, i, h)


cdef inline double attribute_link(Chain* c, int i, const Group* group) noexcept nogil:
    """The link energy, without sparse ties, between an actor and a group that it is not in."""
    cdef const int* kinds = group.members + group.capacity
    cdef const double* row
    cdef double energy = 0
    cdef int k
    if c.table != NULL:
        row = c.table + c.actors[i].kind * (c.blank + 1)
        # Padding with blanks gives most groups one loop length, which the processor predicts.
        for k in range(max(group.size, c.padding)):
            energy += row[kinds[k]]
        c.work += group.size
    for k in range(c.direct.count):
        energy += c.direct.items[k].weight * weight_to_members(
            &c.direct.items[k].term.kernel, i, group.members, group.size)
        c.work += 4 + 2 * group.size
    return energy


cdef inline double link_gain(Chain* c, int i, int h) noexcept nogil:
    """The change in link energy if an actor moved to another group."""
    cdef Actor* actor = c.actors + i
    cdef int g = actor.group, entry, where
    cdef double gain = attribute_link(c, i, c.groups + h) - attribute_link(c, i, c.groups + g)
    if c.table != NULL:
        gain += c.table[actor.kind * (c.blank + 2)]  # its own group's sum paired it with itself
    if c.has_ties:
        for entry in range(actor.first_tie, actor[1].first_tie):
            where = c.actors[c.tie_targets[entry]].group
            gain += c.tie_energy[entry] * ((where == h) - (where == g))
        c.work += actor[1].first_tie - actor.first_tie
    return gain


cdef inline bint accepts(Chain* c, double gain, double ratio, double log_ratio) noexcept nogil:
    """The Metropolis-Hastings test for a change in energy.

    The chance of the reverse proposal over that of this one is `ratio` times exp(`log_ratio`).
    """
    cdef double level = uniform(&c.rng), loss = -(gain + log_ratio)
    # The cubic is never above exp(loss), so it settles most refusals without the exponential.
    if level * (1 + loss * (1 + loss * (0.5 + loss * (1.0 / 6)))) > ratio:
        return False
    if not level < ratio * exp(-loss):
        return False
    c.accepted += 1
    c.energy_gained += gain
    return True


cdef inline int pick_exchangeable(Chain* c, int i) noexcept nogil:
    """Any actor who may take the place of this one."""
    if c.strata.codes == NULL:
        return c.start + below(&c.rng, c.n)
    return c.strata.rows[c.strata.begin[i] + below(&c.rng, c.strata.end[i] - c.strata.begin[i])]


cdef inline int guide_degree(const Guide* guide, int i) noexcept nogil:
    return guide.end[i] - guide.begin[i] - (guide.codes != NULL)


cdef inline int pick_guided(Chain* c, const Guide* guide, int i) noexcept nogil:
    cdef int j = guide.targets[guide.begin[i] + below(&c.rng, guide_degree(guide, i))]
    return j if j != i else guide.targets[guide.end[i] - 1]


cdef inline int count_guided(Chain* c, const Guide* guide, int i, int g,
                             int skipped) noexcept nogil:
    """How many of an actor's guides are in a group, leaving out one of its members, or -1."""
    cdef const Group* group = c.groups + g
    cdef const Tracker* tracker = NULL
    cdef int k, j, count = 0
    if group.tally != NULL and guide.column >= 0:
        tracker = c.tracker_of[guide.column]
    if tracker != NULL and tracker.method == LEVELS:
        count = <int>group.tally[tracker.offset + tracker.codes[i]] - (c.actors[i].group == g)
        count -= skipped >= 0 and tracker.codes[skipped] == tracker.codes[i]
    elif tracker != NULL and tracker.method == TIES and tracker.width:
        count = <int>group.tally[tracker.offset + i - c.start]
        count -= skipped >= 0 and tie_weight(tracker.term.kernel.factors, i, skipped) != 0
    elif guide.codes != NULL:
        for k in range(group.size):
            j = group.members[k]
            count += (guide.codes[j] == guide.codes[i]) & (j != i) & (j != skipped)
        c.work += group.size
    else:
        for k in range(guide.begin[i], guide.end[i]):
            j = guide.targets[k]
            count += (c.actors[j].group == g) & (j != skipped)
        c.work += guide.end[i] - guide.begin[i]
    return count
