"""The moves of one or two actors, and the loop that runs any move."""

from erpm_ext.kernels cimport pair_weight, weight_to_members
from erpm_ext.rng cimport below
from erpm_ext.sampler.group_moves cimport (
    gather_or_shatter, guided_merge_or_split, merge_or_split, redraw, regroup,
)
from erpm_ext.sampler.journal cimport judge_swap, judge_transfer
from erpm_ext.sampler.lookahead cimport (
    BATCH, LAG, Choices, count_with_room, draw_slot, fetch, pick_other, pick_with_room,
)
from erpm_ext.sampler.sequence_moves cimport open_or_close, resize, rotate, trade_sizes
from erpm_ext.sampler.state cimport (
    INLINE, STEP_WORK, Actor, Group, accepts, count_guided, empty_group, link_gain, must_return,
    n_groups, pick_exchangeable, pick_guided, seat,
)
from erpm_ext.sampler.state cimport move as move_actor


cdef enum Move:
    TRANSFER, SOLO, SWAP, GUIDED_TRANSFER, GUIDED_SOLO, GUIDED_SWAP, GUIDED_MERGE_SPLIT, GATHER
    # These gain nothing from fetching an actor ahead.
    MERGE_SPLIT, REGROUP, REDRAW, RESIZE, OPEN_CLOSE, TRADE_SIZES, ROTATE


cdef enum Condition:
    SIZES_VARY = 1
    COUNT_VARIES = 2
    CAN_SPLIT = 4
    SINGLES = 8
    NO_SINGLES = 16
    FIXED_UNEQUAL_SIZES = 32
    BANS = 64
    LARGE_GROUPS = 128


MOVES = {
    "transfer": TRANSFER, "solo": SOLO, "swap": SWAP, "guided transfer": GUIDED_TRANSFER,
    "guided solo": GUIDED_SOLO, "guided swap": GUIDED_SWAP,
    "guided merge/split": GUIDED_MERGE_SPLIT, "guided gather/shatter": GATHER,
    "merge/split": MERGE_SPLIT, "regroup": REGROUP, "redraw": REDRAW, "resize": RESIZE,
    "open/close": OPEN_CLOSE, "trade sizes": TRADE_SIZES, "rotate": ROTATE,
}
CONDITIONS = {
    "sizes vary": SIZES_VARY, "count varies": COUNT_VARIES, "can split": CAN_SPLIT,
    "singles": SINGLES, "no singles": NO_SINGLES, "fixed unequal sizes": FIXED_UNEQUAL_SIZES,
    "bans": BANS, "large groups": LARGE_GROUPS,
}


cdef inline void try_transfer(Chain* c, int i, int h, double ratio) noexcept nogil:
    c.work += STEP_WORK
    if not c.simple:
        judge_transfer(c, i, h, ratio)
        return
    cdef const double* source = c.size_energy + c.groups[c.actors[i].group].size - 1
    cdef const double* target = c.size_energy + c.groups[h].size
    if accepts(c, link_gain(c, i, h) + (source[0] - source[1]) + (target[1] - target[0]), ratio, 0):
        move_actor(c, i, h)


cdef inline double table_swap_gain(Chain* c, const Actor* a, const Actor* b) noexcept nogil:
    cdef const Group* g = c.groups + a.group
    cdef const Group* h = c.groups + b.group
    cdef const double* row_a = c.table + a.kind * (c.blank + 1)
    cdef const double* row_b = c.table + b.kind * (c.blank + 1)
    cdef const int* kinds = g.members + g.capacity
    # The loops also pair the two actors with themselves and with each other.
    cdef double gain = row_a[a.kind] + row_b[b.kind] - 2 * row_a[b.kind], other = 0
    cdef int k
    for k in range(max(g.size, c.padding)):
        gain += row_b[kinds[k]] - row_a[kinds[k]]
    kinds = h.members + h.capacity
    for k in range(max(h.size, c.padding)):
        other += row_a[kinds[k]] - row_b[kinds[k]]
    c.work += g.size + h.size
    return gain + other


cdef double direct_swap_gain(Chain* c, int i, int j) noexcept nogil:
    cdef const Group* g = c.groups + c.actors[i].group
    cdef const Group* h = c.groups + c.actors[j].group
    cdef double gain = 0
    cdef int k
    for k in range(c.direct.count):
        pairs = &c.direct.items[k].term.kernel
        gain += c.direct.items[k].weight * (
            weight_to_members(pairs, i, h.members, h.size)
            + weight_to_members(pairs, j, g.members, g.size)
            - weight_to_members(pairs, i, g.members, g.size)
            - weight_to_members(pairs, j, h.members, h.size)
            - 2 * pair_weight(pairs, i, j))
        c.work += 16 + 4 * (g.size + h.size)
    return gain


cdef inline double tie_swap_gain(Chain* c, const Actor* actor, int partner) noexcept nogil:
    cdef int entry, j, where, target = c.actors[partner].group
    cdef double gain = 0
    for entry in range(actor.first_tie, actor[1].first_tie):
        j = c.tie_targets[entry]
        where = c.actors[j].group
        gain += c.tie_energy[entry] * (
            ((where == target) & (j != partner)) - (where == actor.group))
    c.work += actor[1].first_tie - actor.first_tie
    return gain


cdef inline void try_swap(Chain* c, int i, int j, double ratio) noexcept nogil:
    cdef Actor a = c.actors[i], b = c.actors[j]
    cdef double gain = 0
    c.work += STEP_WORK
    if not c.simple:
        judge_swap(c, i, j, ratio)
        return
    if c.table != NULL:
        gain += table_swap_gain(c, &a, &b)
    if c.direct.count:
        gain += direct_swap_gain(c, i, j)
    if c.has_ties:
        gain += tie_swap_gain(c, c.actors + i, j) + tie_swap_gain(c, c.actors + j, i)
    if accepts(c, gain, ratio, 0):
        seat(c, i, b.group, b.place)
        seat(c, j, a.group, a.place)


cdef inline int rooms_after(const Chain* c, int rooms, int g, int h) noexcept nogil:
    """The groups with room, once an actor has gone from one group to another that both last."""
    return rooms + (c.groups[g].size == c.max_size) - (c.groups[h].size + 1 == c.max_size)


cdef inline void transfer(Chain* c, const Choices* choices) noexcept nogil:
    """Move an actor to a group with room, keeping the number of groups."""
    cdef int i = choices.actor, g = c.actors[i].group, rooms = count_with_room(c), h
    if c.groups[g].size <= c.min_size or rooms == 0:
        return
    h = pick_with_room(c, choices, rooms)
    if h != g:
        try_transfer(c, i, h, <double>rooms / rooms_after(c, rooms, g, h))


cdef inline void solo(Chain* c, const Choices* choices) noexcept nogil:
    """An actor leaves to be alone or, if alone, joins a group with room."""
    cdef int i = choices.actor, g = c.actors[i].group, size = c.groups[g].size, h
    cdef int rooms = count_with_room(c)
    if size > 1:
        if n_groups(c) < c.max_groups:
            try_transfer(c, i, empty_group(c), 1.0 / (rooms + 1 + (size == c.max_size)))
    elif n_groups(c) > c.min_groups:
        h = pick_with_room(c, choices, rooms)
        if h != g:
            try_transfer(c, i, h, rooms)


cdef inline void swap(Chain* c, const Choices* choices) noexcept nogil:
    cdef int i = choices.actor
    cdef int j = pick_other(c, choices) if c.strata.codes == NULL else pick_exchangeable(c, i)
    if c.actors[i].group != c.actors[j].group:
        try_swap(c, i, j, 1)


# Each guided move draws one of the actor's guides. It joins the two if they are apart, and parts
# them if they are together, so that hardly a proposal is wasted on the state as it is. The chance
# of a proposal sums over every guide that could have led to it.

cdef inline void guided_transfer(Chain* c, const Guide* guide,
                                 const Choices* choices) noexcept nogil:
    cdef int i = choices.actor, g = c.actors[i].group, rooms = count_with_room(c), h
    if c.groups[g].size <= c.min_size or rooms == 0:
        return
    h = c.actors[choices.mate].group
    if h == g:
        h = pick_with_room(c, choices, rooms)
    if h == g or c.groups[h].size == c.max_size:
        return
    cdef double here = count_guided(c, guide, i, g, -1), there = count_guided(c, guide, i, h, -1)
    try_transfer(c, i, h, (here + there / rooms_after(c, rooms, g, h)) / (there + here / rooms))


cdef inline void guided_solo(Chain* c, const Guide* guide,
                             const Choices* choices) noexcept nogil:
    cdef int i = choices.actor, g = c.actors[i].group, h = c.actors[choices.mate].group, here
    if h == g:
        if n_groups(c) < c.max_groups:
            try_transfer(c, i, empty_group(c), 1)
    elif c.groups[h].size == c.max_size:
        return
    elif c.groups[g].size == 1:
        if n_groups(c) > c.min_groups:
            try_transfer(c, i, h, 1)
    else:
        here = count_guided(c, guide, i, g, -1)
        if here:
            try_transfer(c, i, h, <double>here / count_guided(c, guide, i, h, -1))


cdef inline void guided_swap(Chain* c, const Guide* guide,
                             const Choices* choices) noexcept nogil:
    cdef Actor* mate = c.actors + choices.mate
    cdef int i = choices.actor, g = c.actors[i].group, h = mate.group, j, place
    if h == g:
        j = pick_other(c, choices)
        h = c.actors[j].group
        if h == g:
            return
    elif c.groups[h].size == 1:
        return
    else:
        place = below(&c.rng, c.groups[h].size - 1)
        j = c.groups[h].members[place + (place >= mate.place)]
    if c.strata.codes != NULL and c.strata.codes[i] != c.strata.codes[j]:
        return
    cdef double here = count_guided(c, guide, i, g, -1), there = count_guided(c, guide, i, h, j)
    cdef double seats_here = max(c.groups[g].size - 1, 1)
    cdef double seats_there = max(c.groups[h].size - 1, 1)
    try_swap(c, i, j, (here * c.n + there * seats_here) * seats_there
             / ((there * c.n + here * seats_there) * seats_here))


cdef int conditions(const Chain* c, bint fixed_sizes) noexcept nogil:
    cdef bint unequal = c.min_size < c.max_size, varying = unequal and not fixed_sizes
    return (SIZES_VARY * varying
            + COUNT_VARIES * (varying and c.min_groups < c.max_groups)
            + CAN_SPLIT * (2 * c.min_size <= c.max_size)
            + (<int>SINGLES if c.min_size == 1 else <int>NO_SINGLES)
            + FIXED_UNEQUAL_SIZES * (unequal and fixed_sizes and c.strata.codes == NULL)
            + BANS * (c.n_bans > 0)
            + LARGE_GROUPS * (c.max_size > INLINE))


cdef inline void step(Chain* c, int move, const Guide* guide,
                      const Choices* choices) noexcept nogil:
    c.work += STEP_WORK // 2
    if move == TRANSFER:
        transfer(c, choices)
    elif move == SOLO:
        solo(c, choices)
    elif move == SWAP:
        swap(c, choices)
    elif move == MERGE_SPLIT:
        merge_or_split(c)
    elif move == REGROUP:
        regroup(c)
    elif move == REDRAW:
        redraw(c)
    elif move == RESIZE:
        resize(c)
    elif move == OPEN_CLOSE:
        open_or_close(c)
    elif move == TRADE_SIZES:
        trade_sizes(c)
    elif move == ROTATE:
        rotate(c, choices.actor)
    elif move == GUIDED_TRANSFER:
        guided_transfer(c, guide, choices)
    elif move == GUIDED_SOLO:
        guided_solo(c, guide, choices)
    elif move == GUIDED_SWAP:
        guided_swap(c, guide, choices)
    elif move == GUIDED_MERGE_SPLIT:
        guided_merge_or_split(c, choices.actor, choices.mate)
    else:
        gather_or_shatter(c, guide, choices.actor)


cdef void propose(Chain* c, int move, const Guide* guide, int* cursor,
                  long long count) noexcept nogil:
    cdef int k, length, turn = cursor[0], n_sources = c.n
    cdef const int* sources = NULL
    cdef Choices batch[BATCH]
    cdef bint looks_ahead = c.looks_ahead and move < MERGE_SPLIT
    cdef bint wants_other = looks_ahead and move in (SWAP, GUIDED_SWAP)
    cdef bint wants_slot = looks_ahead and move in (TRANSFER, SOLO, GUIDED_TRANSFER)
    if guide != NULL:
        sources = guide.sources + guide.block_starts[c.block]
        n_sources = guide.block_starts[c.block + 1] - guide.block_starts[c.block]
    turn %= n_sources
    while count > 0 and not must_return(c):
        length = min(count, BATCH)
        count -= length
        for k in range(length):
            turn = turn + 1 if turn + 1 < n_sources else 0
            batch[k].actor = c.start + turn if guide == NULL else sources[turn]
            batch[k].mate = -1 if guide == NULL else pick_guided(c, guide, batch[k].actor)
            batch[k].other = c.start + below(&c.rng, c.n) if wants_other else -1
            batch[k].slot = draw_slot(c, length) if wants_slot else -1
        for k in range(-3 * LAG if looks_ahead else 0, length):
            if looks_ahead:
                fetch(c, batch, k, length)
            if k >= 0:
                step(c, move, guide, batch + k)
            if must_return(c):
                break
    cursor[0] = turn
