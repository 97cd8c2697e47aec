"""The moves that make or unmake whole groups."""

from libc.math cimport INFINITY, exp, log
from libc.string cimport memcpy

from erpm_ext.rng cimport below, random_bits, uniform
from erpm_ext.sampler.journal cimport conclude, relocate, roll_back
from erpm_ext.sampler.state cimport (
    INLINE, LEVELS, MOST_REDRAWN, STEP_WORK, Group, Tracker, accepts, attribute_link, clip,
    count_guided, count_sized, empty_group, guide_degree, move, n_groups, pick_sized,
    pick_sized_except,
)
from erpm_ext.sampler.trackers cimport count_member, drop_tally, level_change, link, review_tally

cdef enum:
    # Splitting costs the square of the size, so above this it is tried ever less often.
    CHEAP_SPLIT = 24
    MOST_REDRAWN_GROUPS = 8
    SURVEYED_PAIRS = 128


cdef struct Allocation:
    double log_chance
    double cut  # the link energy between the two halves


cdef inline double shift(Chain* c, int i, int h) noexcept nogil:
    """Relocate an actor, and return the change in link energy."""
    c.work += 3 * STEP_WORK
    return relocate(c, i, h)


cdef inline void send(Chain* c, int i, int h) noexcept nogil:
    """A simple chain has judged the move already, and so needs no journal."""
    if c.simple:
        move(c, i, h)
    else:
        relocate(c, i, h)


cdef inline int take_from_pool(Chain* c, int remaining) noexcept nogil:
    """Remove a random one of the first `remaining` actors of the pool."""
    cdef int place = below(&c.rng, remaining), i = c.pool[place]
    c.pool[place] = c.pool[remaining - 1]
    return i


cdef inline void clear_halves(Chain* c) noexcept nogil:
    cdef int side, k
    for side in range(2):
        c.halves[side].size = 0
        for k in range(INLINE):
            c.halves[side].members[c.halves[side].capacity + k] = c.blank


cdef inline void leave_halves(Chain* c, int g, int h) noexcept nogil:
    """End the dealing. The halves keep their lists, and their members are in g and h again."""
    cdef int side, k, i
    for side in range(2):
        for k in range(c.halves[side].size):
            i = c.halves[side].members[k]
            c.sides[i] = 0
            if not c.folded:
                c.actors[i].group = h if side else g
        if not c.folded:
            drop_tally(c.halves + side)


cdef inline void add_to_half(Chain* c, int i, int side) noexcept nogil:
    cdef Group* half = c.halves + side
    half.members[half.size] = i
    half.members[half.capacity + half.size] = c.actors[i].kind
    half.size += 1
    c.sides[i] = side + 1
    if not c.folded:
        c.actors[i].group = c.n_slots + side
        count_member(c, half, i, 1)
        review_tally(c, half)


cdef double link_to_half(Chain* c, int i, int side) noexcept nogil:
    """The energy, without folded ties, between an actor and a half that it is not in."""
    cdef int size = min(max(c.halves[side].size + 1, c.min_size), c.max_size), k
    cdef const Tracker* t
    cdef double energy = 0
    if c.folded:
        return attribute_link(c, i, c.halves + side)
    for k in range(c.n_bans, c.n_trackers):
        t = c.trackers + k
        if t.method <= LEVELS:
            energy += t.theta * t.scale * t.term.size_weights[size] * (
                level_change(c, t, i, c.n_slots + side, 1) if t.method == LEVELS
                else link(c, t, i, c.n_slots + side, False))
    return energy


cdef inline void link_to_halves(Chain* c, int i, double* links) noexcept nogil:
    cdef int entry
    links[0] = 0  # collects the ties to actors in neither half
    links[1], links[2] = link_to_half(c, i, 0), link_to_half(c, i, 1)
    if c.has_ties:
        for entry in range(c.actors[i].first_tie, c.actors[i + 1].first_tie):
            links[<int>c.sides[c.tie_targets[entry]]] += c.tie_energy[entry]
        c.work += c.actors[i + 1].first_tie - c.actors[i].first_tie


cdef Allocation allocate_halves(Chain* c, int i, int j) noexcept nogil:
    """Deal the groups of two actors into two halves around them, one member at a time.

    Members lean towards the half that suits them, so a split follows the seams of a group. If the
    two actors are apart, the halves are their groups, and the chance is that of dealing them so.
    """
    cdef int g = c.actors[i].group, h = c.actors[j].group, remaining = 0, k, actor, side, a, b
    cdef double links[3]
    cdef double lean, first_chance, chance = 1
    cdef Allocation result = Allocation(0, 0)
    clear_halves(c)
    for side in range(1 + (g != h)):
        group = c.groups + (h if side else g)
        for k in range(group.size):
            actor = group.members[k]
            c.pool[remaining] = actor
            remaining += (actor != i) & (actor != j)
    c.work += 3 * STEP_WORK * (remaining + 2)
    add_to_half(c, i, 0)
    link_to_halves(c, j, links)
    result.cut = links[1]
    add_to_half(c, j, 1)
    while remaining:
        actor = take_from_pool(c, remaining)
        link_to_halves(c, actor, links)
        a, b = c.halves[0].size, c.halves[1].size
        if min(a, b) + remaining <= c.min_size:
            side = b < a
        else:
            lean = links[1] - links[2]
            if min(a, b) >= c.min_size:
                lean += clip(c.size_energy[a + 1] - c.size_energy[a]
                             - (c.size_energy[b + 1] - c.size_energy[b]), 5)
            first_chance = 1 / (1 + exp(-clip(lean, 8)))
            side = uniform(&c.rng) >= first_chance if g == h else c.actors[actor].group == h
            chance *= 1 - first_chance if side else first_chance
            if chance < 1e-200:
                result.log_chance, chance = result.log_chance + log(chance), 1
        result.cut += links[2 - side]
        add_to_half(c, actor, side)
        remaining -= 1
    leave_halves(c, g, h)
    result.log_chance += log(chance)
    return result


cdef void try_moving_half(Chain* c, int target, double link_change, double size_change,
                          double log_ratio, double ratio) noexcept nogil:
    cdef const Group* half = &c.halves[1]
    cdef int k
    if c.simple and not accepts(c, link_change + size_change, ratio, log_ratio):
        return
    for k in range(half.size):
        send(c, half.members[k], target)
    if not c.simple:
        conclude(c, link_change if c.folded else 0, log_ratio + log(ratio))


cdef inline bint worth_trying(Chain* c, int size) noexcept nogil:
    """Depends only on the joint size, so it cancels between a merge and its split."""
    return size <= CHEAP_SPLIT or below(&c.rng, size) < CHEAP_SPLIT


cdef inline double size_gain_of_merging(const Chain* c, int a, int b) noexcept nogil:
    return c.size_energy[a + b] - c.size_energy[a] - c.size_energy[b]


cdef void try_merge(Chain* c, int i, int j, double ratio) noexcept nogil:
    cdef int g = c.actors[i].group, a = c.groups[g].size, b = c.groups[c.actors[j].group].size
    if a + b > c.max_size or n_groups(c) <= c.min_groups or not worth_trying(c, a + b):
        return
    cdef Allocation dealt = allocate_halves(c, i, j)
    try_moving_half(c, g, dealt.cut, size_gain_of_merging(c, a, b), dealt.log_chance, ratio)


cdef void try_split(Chain* c, int i, int j, bint guided) noexcept nogil:
    cdef int size = c.groups[c.actors[i].group].size, low = c.min_size, high = c.max_size
    if size < 2 * low or n_groups(c) >= c.max_groups or not worth_trying(c, size):
        return
    cdef Allocation dealt = allocate_halves(c, i, j)
    cdef int a = c.halves[0].size, b = c.halves[1].size
    cdef double ratio = 1, firsts, seconds
    if not guided:
        firsts = count_sized(c, low, high - low) - (size <= high - low) + 2
        seconds = count_sized(c, low, high - a) - (size <= high - a) + 1
        ratio = count_sized(c, 2 * low, high) * <double>size * (size - 1)
        ratio /= firsts * seconds * a * b
    try_moving_half(c, empty_group(c), -dealt.cut, -size_gain_of_merging(c, a, b),
                    -dealt.log_chance, ratio)


cdef void merge_or_split(Chain* c) noexcept nogil:
    """Merge two groups that fit together, or split one that is large enough."""
    cdef int low = c.min_size, high = c.max_size, firsts, seconds, g, h, a, b, place, other
    cdef int splittable = count_sized(c, 2 * low, high)
    if random_bits(&c.rng) & 1:
        if splittable:
            group = c.groups + pick_sized(c, 2 * low, splittable)
            place, other = below(&c.rng, group.size), below(&c.rng, group.size - 1)
            try_split(c, group.members[place], group.members[other + (other >= place)], False)
        return
    firsts = count_sized(c, low, high - low)
    if firsts == 0:
        return
    g = pick_sized(c, low, firsts)
    h = pick_sized_except(c, high - c.groups[g].size, g, &seconds)
    if h < 0:
        return
    a, b = c.groups[g].size, c.groups[h].size
    splittable += 1 - (a >= 2 * low) - (b >= 2 * low)
    place, other = below(&c.rng, a), below(&c.rng, b)
    try_merge(c, c.groups[g].members[place], c.groups[h].members[other],
              <double>firsts * seconds * a * b / (<double>splittable * (a + b) * (a + b - 1)))


cdef void guided_merge_or_split(Chain* c, int i, int j) noexcept nogil:
    if c.actors[i].group == c.actors[j].group:
        try_split(c, i, j, True)
    else:
        try_merge(c, i, j, 1)


cdef inline int count_donors(const Chain* c) noexcept nogil:
    return count_sized(c, c.min_size + 1, c.max_size)


cdef void dissolve(Chain* c) noexcept nogil:
    cdef int smallest = count_sized(c, c.min_size, c.min_size), remaining, rooms, g, h
    if smallest == 0 or n_groups(c) <= c.min_groups:
        return
    cdef double gain = 0, log_ratio = log(smallest)
    g = pick_sized(c, c.min_size, smallest)
    memcpy(c.pool, c.groups[g].members, c.min_size * sizeof(int))
    for remaining in range(c.min_size, 0, -1):
        h = pick_sized_except(c, c.max_size - 1, g, &rooms)
        if h < 0:
            roll_back(c)
            return
        gain += shift(c, take_from_pool(c, remaining), h)
        log_ratio += log(<double>remaining * rooms / (<double>count_donors(c) * c.groups[h].size))
    conclude(c, gain, log_ratio)


cdef void assemble(Chain* c) noexcept nogil:
    if n_groups(c) >= c.max_groups:
        return
    cdef int g = empty_group(c), gathered, donors, size, rooms
    cdef double gain = 0, log_ratio = 0
    for gathered in range(1, c.min_size + 1):
        donors = count_donors(c)
        if donors == 0:
            roll_back(c)
            return
        donor = c.groups + pick_sized(c, c.min_size + 1, donors)
        size = donor.size
        gain += shift(c, donor.members[below(&c.rng, size)], g)
        rooms = count_sized(c, c.min_size, c.max_size - 1) - (gathered == c.min_size)
        log_ratio += log(<double>donors * size / (<double>gathered * rooms))
    conclude(c, gain, log_ratio - log(count_sized(c, c.min_size, c.min_size)))


cdef void regroup(Chain* c) noexcept nogil:
    """Spread a smallest group over those with room, or build one from members they can spare.

    With transfers, this connects all partitions for any interval of sizes.
    """
    if random_bits(&c.rng) & 1:
        dissolve(c)
    else:
        assemble(c)


cdef double typical_link(Chain* c) noexcept nogil:
    """The log mean weight that attributes give a pair, over pairs that ignore the partition."""
    cdef double total = 0
    cdef long long k, i, j
    cdef int g
    if c.n < 2:
        return 0
    for k in range(SURVEYED_PAIRS):
        i = k * 1000003 % c.n
        j = (i + 1 + (k * 7919 + k // c.n) % (c.n - 1)) % c.n
        g = c.actors[c.start + i].group
        clear_halves(c)
        add_to_half(c, c.start + i, 0)
        total += exp(clip(link_to_half(c, c.start + j, 0), 8))
        leave_halves(c, g, g)
    return log(total / SURVEYED_PAIRS)


cdef void fill_redraw_table(Chain* c) noexcept nogil:
    """By size: a group's log weight, the same over (size - 1)!, and the recursion's log total."""
    cdef double* weights = c.redraw_table
    cdef double* scaled = weights + MOST_REDRAWN + 1
    cdef double* totals = scaled + MOST_REDRAWN + 1
    cdef double log_factorial = 0, pair = typical_link(c), top, total
    cdef int m, size
    totals[0] = 0
    for m in range(1, min(c.n, MOST_REDRAWN) + 1):
        # A new group lowers the chance of the reverse pick by about the number of groups.
        weights[m] = c.size_energy[m] + pair * m * (m - 1) / 2 - log(max(c.n / 16.0, 1.0))
        scaled[m] = weights[m] - log_factorial
        log_factorial += log(m)
        top, total = -INFINITY, 0
        for size in range(c.min_size, min(m, c.max_size) + 1):
            top = max(top, scaled[size] + totals[m - size])
        for size in range(c.min_size, min(m, c.max_size) + 1):
            total += exp(scaled[size] + totals[m - size] - top)
        totals[m] = top + log(total / m) if top > -INFINITY else -INFINITY
    c.has_redraw_table = True


cdef int draw_size(Chain* c, int remaining) noexcept nogil:
    cdef const double* scaled = c.redraw_table + MOST_REDRAWN + 1
    cdef const double* totals = scaled + MOST_REDRAWN + 1
    cdef double level = uniform(&c.rng) * remaining
    cdef int size
    for size in range(c.min_size, min(remaining, c.max_size) + 1):
        level -= exp(scaled[size] + totals[remaining - size] - totals[remaining])
        if level <= 0:
            return size
    return 0


cdef inline double log_picks(int n, int k) noexcept nogil:
    """Less the log chance that a redraw pools k given groups out of n."""
    cdef double ways = min(n, <int>MOST_REDRAWN_GROUPS)
    cdef int t
    for t in range(k):
        ways *= <double>(n - t) / (t + 1)
    return log(ways)


cdef void redraw(Chain* c) noexcept nogil:
    """Pool a few groups and partition them anew, by the weights of their sizes alone.

    This crosses sizes that the model makes rare or forbids, which smaller moves must pass through.
    """
    cdef int chosen[MOST_REDRAWN_GROUPS]
    cdef int before = n_groups(c), n_old = 1 + below(&c.rng, min(before, <int>MOST_REDRAWN_GROUPS))
    cdef int n_new = 0, remaining = 0, k, t, g, size
    cdef double gain = 0, log_ratio = 0
    if not c.has_redraw_table:
        fill_redraw_table(c)
    k = 0
    while k < n_old:
        chosen[k] = g = pick_sized(c, 1, before)
        for t in range(k):
            if chosen[t] == g:
                break
        else:
            size = c.groups[g].size
            if remaining + size > MOST_REDRAWN:
                return
            memcpy(c.pool + remaining, c.groups[g].members, size * sizeof(int))
            remaining += size
            log_ratio += c.redraw_table[size]
            k += 1
    while remaining:
        size = draw_size(c, remaining)
        n_new += 1
        if size == 0 or n_new > MOST_REDRAWN_GROUPS:
            roll_back(c)
            return
        g = empty_group(c)
        log_ratio -= c.redraw_table[size]
        remaining -= 1
        # The recursion draws the size of one given actor's group.
        gain += shift(c, c.pool[remaining], g)
        for _ in range(size - 1):
            gain += shift(c, take_from_pool(c, remaining), g)
            remaining -= 1
    if c.min_groups <= n_groups(c) <= c.max_groups:
        conclude(c, gain, log_ratio + log_picks(before, n_old) - log_picks(n_groups(c), n_new))
    else:
        roll_back(c)


cdef double link_among(Chain* c, const int* actors, int count) noexcept nogil:
    """The link energy that some actors would have as one group, in a folded chain."""
    cdef double links[3]
    cdef double total = 0
    cdef int k
    clear_halves(c)
    for k in range(count):
        link_to_halves(c, actors[k], links)
        total += links[1]
        add_to_half(c, actors[k], 0)
    leave_halves(c, 0, 0)
    c.work += STEP_WORK * count
    return total


cdef void gather_or_shatter(Chain* c, const Guide* guide, int i) noexcept nogil:
    """An actor alone gathers all its guides who are alone too; or such a group falls apart."""
    cdef int g = c.actors[i].group, size = c.groups[g].size, alone = 0, k, j
    cdef bint gathering = size == 1
    if size == 2 or guide_degree(guide, i) < 2:
        return
    for k in range(guide.begin[i], guide.end[i]):
        j = guide.targets[k]
        c.pool[alone] = j
        alone += (c.groups[c.actors[j].group].size == 1) & (j != i)
    c.work += guide.end[i] - guide.begin[i]
    if gathering:
        size, c.pool[alone] = alone + 1, i
        if size < 3 or size > c.max_size or n_groups(c) - alone < c.min_groups:
            return
    elif alone or n_groups(c) + size - 1 > c.max_groups:
        return
    # Every member of a clique proposes the same move, so large ones would get too many turns.
    if size > 4 and below(&c.rng, size * size) >= 16:
        return
    if not gathering:
        if count_guided(c, guide, i, g, -1) < size - 1:
            return
        memcpy(c.pool, c.groups[g].members, size * sizeof(int))
    cdef double sign = 1 if gathering else -1
    cdef double links = sign * link_among(c, c.pool, size) if c.folded else 0
    if c.simple and not accepts(
            c, links + sign * (c.size_energy[size] - size * c.size_energy[1]), 1, 0):
        return
    for k in range(size):
        if c.pool[k] != i:
            send(c, c.pool[k], g if gathering else empty_group(c))
    if not c.simple:
        conclude(c, links, 0)
