# Finds what one actor's coming or going does to a term, in time that does not grow with the group.
#
# A large group has a tally, of which each tracker has a part. Small groups are read directly.
#   SCANNED       no tally: the weights to the members are summed
#   TIES          the actor's ties are walked; or the tally holds each actor's weight to the group
#   KINDS         the tally holds the weight to the group for each of a few kinds of actor
#   RANKED        absolute differences, from a tree over ranked bins. Each node holds the count and
#                 the sum under its lower siblings, and those of the whole group come last.
#                 `codes` gives leaves, and `entries` the actors with a lower value in the same bin
#   AFFILIATIONS  the tally counts the members of each affiliation
#   LEVELS        the tally counts each level, and `table` gives a level's value by its count
#   SUMS          the tally holds the sum of the values in `table`, and of their squares
#   SATURATED     diminishing returns on any weight, from what each actor has `received`
#   RECOMPUTED    the kernel is run on the members

from libc.math cimport fabs, pow
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from erpm_ext.kernels cimport (
    ABSOLUTE_TOTAL, PAIRS, PYTHON_CALLBACK, TIE, VARIANCE, Kernel, kernel_value, pair_weight,
    weight_to_members,
)
from erpm_ext.sampler.state cimport (
    AFFILIATIONS, KINDS, LEVELS, RANKED, RECOMPUTED, SATURATED, SUMS, TIES, Chain, Group, Tracker,
    move,
)


cdef extern from *:
    """
    static const double erpm_step[16] = {0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1};
    """
    const double* STEP "erpm_step"  # BRANCHES zeros and as many ones, to add without branching


cdef enum:
    # Every leaf of a ranked tree is equally deep, so the processor predicts each walk.
    BRANCHES = 8
    # Finding a tie among an actor's own costs about as much as walking this many.
    TIES_PER_LOOKUP = 8
    SATURATION_TABLE = 256  # whole weights below this have their diminished value in `table`


cdef struct Change:
    double source, target  # in the kernel's value for the group that is left, and the one joined


cdef inline double* group_values(const Chain* c, int g) noexcept nogil:
    return c.values + <Py_ssize_t>g * c.n_trackers


cdef inline int parent(unsigned int node) noexcept nogil:
    return <int>(node // BRANCHES) - 1


cdef inline double ranked_link(Chain* c, const Tracker* t, int i, int g) noexcept nogil:
    cdef const double* tree = c.groups[g].tally + t.offset
    cdef double value = t.table[i], count = 0, total = 0, lower = 0
    cdef int node = t.codes[i], entry, j
    while node >= 0:
        count += tree[2 * node]
        total += tree[2 * node + 1]
        node = parent(node)
    for entry in range(t.begin[i], t.end[i]):
        j = t.entries[entry]
        lower += (value - t.table[j]) * (c.actors[j].group == g)
    c.work += 6 + t.end[i] - t.begin[i]
    return tree[t.width - 1] - value * tree[t.width - 2] + 2 * (value * count - total + lower)


cdef inline bint walks_ties(const Tracker* t, int i, int members) noexcept nogil:
    return t.method == TIES and t.end[i] - t.begin[i] <= TIES_PER_LOOKUP * members


cdef inline double link(Chain* c, const Tracker* t, int i, int g, bint inside) noexcept nogil:
    """A pair term's summed weight between an actor and the other members of a group."""
    cdef const Group* group = c.groups + g
    cdef double total = 0
    cdef int entry
    if group.tally != NULL and t.width:
        if t.method == KINDS:
            return (group.tally[t.offset + t.codes[i]]
                    - inside * t.table[t.codes[i] * (t.width + 1)])
        if t.method == TIES:
            return group.tally[t.offset + i - c.start]
        if t.method == RANKED and t.end[i] - t.begin[i] < group.size:
            return ranked_link(c, t, i, g)
        if t.method == AFFILIATIONS:
            for entry in range(t.begin[i], t.end[i]):
                total += group.tally[t.offset + t.entries[entry]] - inside
            c.work += t.end[i] - t.begin[i]
            return total
    if walks_ties(t, i, group.size):
        for entry in range(t.begin[i], t.end[i]):
            total += t.table[entry] * (c.actors[t.entries[entry]].group == g)
        c.work += 2 + (t.end[i] - t.begin[i]) // 2
        return total
    c.work += 3 + group.size * (4 if t.method in (TIES, AFFILIATIONS) else 1)
    return weight_to_members(&t.term.kernel, i, group.members, group.size)


cdef inline int count_level(Chain* c, const Tracker* t, int level, int g) noexcept nogil:
    cdef const Group* group = c.groups + g
    cdef int k, count = 0
    if group.tally != NULL:
        return <int>group.tally[t.offset + level]
    for k in range(group.size):
        count += t.codes[group.members[k]] == level
    c.work += 2 + group.size // 2
    return count


cdef inline double level_change(Chain* c, const Tracker* t, int i, int g, int sign) noexcept nogil:
    if t.codes[i] < 0:
        return 0
    cdef int count = count_level(c, t, t.codes[i], g)
    return t.table[count + sign] - t.table[count]


cdef inline double diminished(const Tracker* t, double weight) noexcept nogil:
    cdef double lam = t.term.kernel.setting
    if weight < 1e-9:  # what rounding leaves of no weight at all
        return 0
    if weight < SATURATION_TABLE and weight == <int>weight:
        return t.table[<int>weight]
    return lam * (1 - pow(1 - 1 / lam, weight))


cdef inline double saturated_change(Chain* c, const Tracker* t, int i, int g, int sign, int gone,
                                    bint commit) noexcept nogil:
    """The change as an actor joins (+1) or leaves (-1) a group that `gone`, if any, has left."""
    cdef const Kernel* kernel = &t.term.kernel
    cdef const int* others = c.groups[g].members
    cdef int count = c.groups[g].size, k, j
    cdef double own = 0, change = 0, weight, before
    cdef bint walking = kernel.factors.family == TIE and (
        kernel.factors.offsets[i + 1] - kernel.factors.offsets[i] <= TIES_PER_LOOKUP * count)
    if walking:
        others = kernel.factors.indices + kernel.factors.offsets[i]
        count = kernel.factors.offsets[i + 1] - kernel.factors.offsets[i]
    for k in range(count):
        j = others[k]
        if c.actors[j].group != g or j == i or j == gone:
            continue
        if walking and kernel.n_factors == 1:
            weight = kernel.factors.values[kernel.factors.offsets[i] + k]
        else:
            weight = pair_weight(kernel, i, j)
        if weight != 0:
            before = t.received[j] - (pair_weight(kernel, gone, j) if gone >= 0 else 0)
            change += diminished(t, before + sign * weight) - diminished(t, before)
            own += weight
            c.work += 5
            if commit:
                t.received[j] += sign * weight
    if commit and sign > 0:
        t.received[i] = own
    c.work += 4 + (count if walking else 3 * count)
    return change + sign * diminished(t, own)


cdef inline double recompute(Chain* c, const Tracker* t, int g, int out, int into) noexcept nogil:
    """The kernel's value for a group without the member `out` and with `into`; either may be -1."""
    cdef const Group* group = c.groups + g
    cdef int size = group.size + (into >= 0) - (out >= 0), last = group.size - 1 + (into >= 0)
    # A user's function need not be defined for sizes that do not count.
    if size == 0 or (t.method == RECOMPUTED and t.term.size_weights[size] == 0):
        return 0
    memcpy(c.substituted, group.members, group.size * sizeof(int))
    c.substituted[group.size] = into
    if out >= 0:
        c.substituted[c.actors[out].place] = c.substituted[last]
    c.work += 3 * size + (1500 if t.term.kernel.family == PYTHON_CALLBACK else 8)
    return kernel_value(&t.term.kernel, c.substituted, size, c.scratch)


cdef inline double from_sums(const Tracker* t, const Group* group, int out,
                             int into) noexcept nogil:
    cdef double size = group.size + (into >= 0) - (out >= 0)
    cdef double gained = t.table[into] if into >= 0 else 0, lost = t.table[out] if out >= 0 else 0
    cdef double total = group.tally[t.offset] + (gained - lost)
    cdef double squares = group.tally[t.offset + 1] + (gained * gained - lost * lost)
    if t.term.kernel.family == PAIRS:
        return size * squares - total * total
    if t.term.kernel.family == VARIANCE:
        return (squares - total * total / size) / size if size else 0
    return fabs(total) if t.term.kernel.family == ABSOLUTE_TOTAL else total


cdef inline double group_change(Chain* c, const Tracker* t, int g, int out,
                                int into) noexcept nogil:
    """The change in one group, for the methods that do not split it by actor."""
    cdef double change = 0, before = group_values(c, g)[t - c.trackers]
    if t.method == SATURATED:
        if out >= 0:
            change += saturated_change(c, t, out, g, -1, -1, False)
        if into >= 0:
            change += saturated_change(c, t, into, g, 1, out, False)
        return change
    if t.method == SUMS and c.groups[g].tally != NULL:
        return from_sums(t, c.groups + g, out, into) - before
    return recompute(c, t, g, out, into) - before


cdef inline Change transfer_change(Chain* c, const Tracker* t, int i, int g, int h) noexcept nogil:
    cdef Change change = Change(0, 0)
    cdef int entry, where
    c.work += 4
    if t.method == LEVELS:
        return Change(level_change(c, t, i, g, -1), level_change(c, t, i, h, 1))
    if t.method > LEVELS:
        return Change(group_change(c, t, g, i, -1), group_change(c, t, h, -1, i))
    if t.width == 0 and walks_ties(t, i, c.groups[g].size + c.groups[h].size):
        for entry in range(t.begin[i], t.end[i]):  # one walk serves both groups
            where = c.actors[t.entries[entry]].group
            change.source -= t.table[entry] * (where == g)
            change.target += t.table[entry] * (where == h)
        c.work += 2 + t.end[i] - t.begin[i]
        return change
    return Change(-link(c, t, i, g, True), link(c, t, i, h, False))


cdef inline Change tallied_swap_change(Chain* c, const Tracker* t, int i, int g, int j,
                                       int h) noexcept nogil:
    """LEVELS or KINDS in two large groups, where a guess at equal codes would often be wrong."""
    cdef const double* here = c.groups[g].tally + t.offset
    cdef const double* there = c.groups[h].tally + t.offset
    cdef const double* table = t.table
    cdef int a = t.codes[i], b = t.codes[j], differ = a != b
    cdef int a_here, a_there, b_here, b_there
    cdef double between
    c.work += 8 * differ
    if t.method == KINDS:
        between = table[a * t.width + b]
        return Change((here[b] - between) - (here[a] - table[a * (t.width + 1)]),
                      (there[a] - between) - (there[b] - table[b * (t.width + 1)]))
    a_here, a_there, b_here, b_there = <int>here[a], <int>there[a], <int>here[b], <int>there[b]
    return Change(
        (table[a_here - differ] - table[a_here]) + (table[b_here + differ] - table[b_here]),
        (table[a_there + differ] - table[a_there]) + (table[b_there - differ] - table[b_there]))


cdef inline Change swap_change(Chain* c, const Tracker* t, int i, int g, int j,
                               int h) noexcept nogil:
    """The change in the groups of i and of j, as its source and its target."""
    if t.method > LEVELS:
        return Change(group_change(c, t, g, i, j), group_change(c, t, h, j, i))
    if t.method in (LEVELS, KINDS):
        if c.groups[g].tally != NULL and c.groups[h].tally != NULL and t.codes[i] | t.codes[j] >= 0:
            return tallied_swap_change(c, t, i, g, j, h)
        if t.codes[i] == t.codes[j]:
            return Change(0, 0)
    cdef Change one = transfer_change(c, t, i, g, h), other = transfer_change(c, t, j, h, g)
    cdef double between = 0
    if t.method == KINDS:
        between = t.table[t.codes[i] * t.width + t.codes[j]]
    elif t.method != LEVELS:
        between = pair_weight(&t.term.kernel, i, j)
    return Change(one.source + other.target - between, one.target + other.source - between)


cdef inline void add_to_tree(double* tree, int width, int node, double count,
                             double value) noexcept nogil:
    cdef double is_higher
    cdef double* siblings
    cdef int k, place
    tree[width - 2] += count
    tree[width - 1] += value
    while node >= 0:
        place = node & (BRANCHES - 1)
        siblings = tree + 2 * (node - place)
        for k in range(1, BRANCHES):
            is_higher = STEP[BRANCHES - 1 - place + k]
            siblings[2 * k] += is_higher * count
            siblings[2 * k + 1] += is_higher * value
        node = parent(node)


cdef inline void add_to_tally(Chain* c, const Tracker* t, double* tally, int i,
                              double sign) noexcept nogil:
    cdef const double* row
    cdef int k
    c.work += 1
    if t.method == LEVELS:
        if t.codes[i] >= 0:
            tally[t.codes[i]] += sign
    elif t.method == KINDS:
        row = t.table + t.codes[i] * t.width
        for k in range(t.width):
            tally[k] += sign * row[k]
        c.work += 1 + t.width // 8
    elif t.method == RANKED:
        add_to_tree(tally, t.width, t.codes[i], sign, sign * t.table[i])
        c.work += 4
    elif t.method == SUMS:
        tally[0] += sign * t.table[i]
        tally[1] += sign * t.table[i] * t.table[i]
    else:
        for k in range(t.begin[i], t.end[i]):
            if t.method == TIES:
                tally[t.entries[k] - c.start] += sign * t.table[k]
            else:
                tally[t.entries[k]] += sign
        c.work += t.end[i] - t.begin[i]


cdef inline void count_member(Chain* c, Group* group, int i, double sign) noexcept nogil:
    cdef const Tracker* t
    cdef int k
    for k in range(c.n_trackers if group.tally != NULL else 0):
        t = c.trackers + k
        if t.width:
            add_to_tally(c, t, group.tally + t.offset, i, sign)


cdef inline void drop_tally(Group* group) noexcept nogil:
    free(group.tally)
    group.tally = NULL


cdef inline void review_tally(Chain* c, Group* group) noexcept nogil:
    """Give a large group a tally. It lasts until the group is far smaller, to save rebuilding."""
    cdef int k
    if group.tally != NULL:
        if 3 * group.size < c.tally_size:
            drop_tally(group)
    elif group.size >= c.tally_size:
        # If memory is short, the group is read directly, as a small one is.
        group.tally = <double*>calloc(c.tally_width, sizeof(double))
        c.work += 20 + c.tally_width // 16
        for k in range(group.size):
            count_member(c, group, group.members[k], 1)


cdef inline void move_tracked(Chain* c, int i, int h) noexcept nogil:
    """Move an actor, and keep all that the trackers hold in step, except their values."""
    cdef int g = c.actors[i].group, k
    for k in range(c.n_trackers if c.has_received else 0):
        if c.trackers[k].method == SATURATED:
            saturated_change(c, c.trackers + k, i, g, -1, -1, True)
            saturated_change(c, c.trackers + k, i, h, 1, -1, True)
    count_member(c, c.groups + g, i, -1)
    count_member(c, c.groups + h, i, 1)
    move(c, i, h)
    review_tally(c, c.groups + g)
    review_tally(c, c.groups + h)
    c.work += 6
