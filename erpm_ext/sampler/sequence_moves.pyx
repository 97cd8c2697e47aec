"""The moves that are long sequences of transfers or swaps, judged as a whole.

They cross in one step what single transfers would take the square of the distance to cross, or
could not cross at all.
"""

from libc.math cimport exp, log

from erpm_ext.rng cimport below, random_bits, uniform
from erpm_ext.sampler.journal cimport conclude, relocate, roll_back, rough_gain
from erpm_ext.sampler.state cimport (
    MOST_ROTATED, STEP_WORK, Group, clip, empty_group, must_return, n_groups, pick_exchangeable,
    pick_sized,
)
from erpm_ext.search cimport first_not_below
from erpm_ext.sampler.trackers cimport recompute

cdef enum:
    CANDIDATES = 4  # for each transfer; more would cost more than the acceptance that they add
    CHEAP_SEQUENCE = 4  # longer ones are tried ever less often, so that each costs about the same
    ANY = -1  # in place of a group: any but the other one named
    ROTATION_TRIES = 64  # for each swap that a rotation may make


cdef struct Transfer:
    int actor, target


cdef inline Transfer draw_candidate(Chain* c, int source, int target) noexcept nogil:
    """A random transfer between two groups, or ANY. Its actor is -1 if the limits refuse it."""
    cdef int i, h = target, slot
    if source == ANY:
        i = c.start + below(&c.rng, c.n)
        if c.actors[i].group == h or c.groups[c.actors[i].group].size <= c.min_size:
            i = -1
        return Transfer(i, h)
    i = c.groups[source].members[below(&c.rng, c.groups[source].size)]
    if target == ANY:
        slot = c.first[1] + below(&c.rng, n_groups(c) - 1)
        h = c.order[slot + (slot >= c.groups[source].slot)]
    return Transfer(i if c.groups[h].size < c.max_size else -1, h)


cdef inline double count_candidates(const Chain* c, int source, int target) noexcept nogil:
    if source == ANY:
        return c.n
    return <double>c.groups[source].size * (n_groups(c) - 1 if target == ANY else 1)


cdef inline double appeal(Chain* c, Transfer transfer) noexcept nogil:
    """The square root of the odds, so that a transfer and its reverse share the selecting."""
    c.work += STEP_WORK
    if transfer.actor < 0:
        return 0
    return exp(clip(rough_gain(c, transfer.actor, transfer.target) / 2, 100))


cdef void try_transfers(Chain* c, int source, int target, int count,
                        double log_ratio) noexcept nogil:
    """Make transfers one by one, each the pick of a few candidates, and judge them together."""
    cdef Transfer chosen, candidate, back
    cdef double gain = 0, total, weight, own, forward
    if count > CHEAP_SEQUENCE and below(&c.rng, count) >= CHEAP_SEQUENCE:
        return
    for _ in range(count):
        total, own, chosen = 0, 0, Transfer(-1, -1)
        for _ in range(CANDIDATES):
            candidate = draw_candidate(c, source, target)
            weight = appeal(c, candidate)
            total += weight
            if uniform(&c.rng) * total < weight:
                chosen, own = candidate, weight
        if chosen.actor < 0:
            roll_back(c)
            return
        forward = own / (total * count_candidates(c, source, target))
        back = Transfer(chosen.actor, c.actors[chosen.actor].group)
        gain += relocate(c, chosen.actor, chosen.target)
        total = own = appeal(c, back)
        for _ in range(1, CANDIDATES):
            total += appeal(c, draw_candidate(c, target, source))
        log_ratio += log(own / (total * count_candidates(c, target, source)) / forward)
        c.work += 2 * STEP_WORK
    conclude(c, gain, log_ratio)


cdef inline double size_chance(const Chain* c, int size) noexcept nogil:
    return c.size_chances[size] - c.size_chances[size - 1] if size < c.n_size_chances else 0


cdef int draw_size(Chain* c) noexcept nogil:
    """A size from the tuned chances, or 0 if this block does not allow it."""
    cdef double level = uniform(&c.rng)
    cdef int size = first_not_below(c.size_chances, 1, c.n_size_chances - 1, level)
    return size if c.min_size <= size <= c.max_size else 0


cdef void resize(Chain* c) noexcept nogil:
    """One group grows at the cost of all others, or shrinks, to a size drawn afresh."""
    cdef int g = pick_sized(c, 1, n_groups(c)), size = c.groups[g].size, wanted = draw_size(c)
    if wanted == 0 or wanted == size or n_groups(c) < 2:
        return
    cdef double log_ratio = log(size_chance(c, size) / size_chance(c, wanted))
    if wanted > size:
        try_transfers(c, ANY, g, wanted - size, log_ratio)
    else:
        try_transfers(c, g, ANY, size - wanted, log_ratio)


cdef void open_or_close(Chain* c) noexcept nogil:
    """A group of any size is recruited from all others, or is spread over them."""
    cdef int count = n_groups(c), size, g
    if random_bits(&c.rng) & 1:
        size = draw_size(c)
        if size and count < c.max_groups:
            try_transfers(c, ANY, empty_group(c), size, -log((count + 1) * size_chance(c, size)))
    elif count > c.min_groups:
        g = pick_sized(c, 1, count)
        size = c.groups[g].size
        try_transfers(c, g, ANY, size, log(count * size_chance(c, size)))


cdef void trade_sizes(Chain* c) noexcept nogil:
    """A group hands members to a smaller one, until each has the other's size."""
    cdef int g = pick_sized(c, 1, n_groups(c)), h = pick_sized(c, 1, n_groups(c))
    if c.groups[g].size < c.groups[h].size:
        g, h = h, g
    if c.groups[g].size > c.groups[h].size:
        try_transfers(c, g, h, c.groups[g].size - c.groups[h].size, 0)


cdef bint is_forbidden(Chain* c, int g, int out, int into) noexcept nogil:
    cdef const Group* group = c.groups + g
    cdef int k
    for k in range(c.n_bans):
        if c.trackers[k].term.size_weights[group.size] * recompute(c, c.trackers + k, g, out, into):
            return True
    return False


cdef void rotate(Chain* c, int i) noexcept nogil:
    """An actor takes another's place, who takes a third's, until one may fill the first place.

    Whoever is displaced waits in the first place, where alone a forbidden pair may stand. Each try
    is as likely as its reverse, and so is the whole walk.
    """
    cdef int g = c.actors[i].group, swaps = min(2 * c.n, <int>MOST_ROTATED), j, h, tried
    cdef double gain = 0
    for tried in range(ROTATION_TRIES * swaps):
        j = pick_exchangeable(c, i)
        h = c.actors[j].group
        c.work += STEP_WORK // 2
        if h == g or is_forbidden(c, h, j, i):
            if tried == 0:  # waiting here would favour partitions with few ways out
                return
            continue
        gain += relocate(c, i, h)
        gain += relocate(c, j, g)
        if not is_forbidden(c, g, -1, -1):
            conclude(c, gain, 0)
            return
        i, swaps = j, swaps - 1
        if swaps == 0 or must_return(c):
            break
    roll_back(c)
