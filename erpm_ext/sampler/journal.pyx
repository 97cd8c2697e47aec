"""Judges any proposal under any terms, and undoes those that were made and then refused."""

from libc.math cimport INFINITY, fabs, log
from libc.string cimport memcpy, memset

from erpm_ext.kernels cimport Term, from_total, group_part, is_sum
from erpm_ext.sampler.state cimport (
    RECOMPUTED, Actor, Group, Journal, Tracker, accepts, link_gain, move, n_groups, seat,
)
from erpm_ext.sampler.trackers cimport (
    Change, count_member, group_values, move_tracked, recompute, swap_change, transfer_change,
)

# Finite, so that a chain which starts in a forbidden state can still find its way out.
cdef double FORBIDDEN = -1e12


cdef double weigh(double weight, double change) noexcept nogil:
    if fabs(weight) == INFINITY:
        return FORBIDDEN * ((change > 0) - (change < 0))
    return weight * change


cdef void add_to_probe(Chain* c, const Group* group, double sign) noexcept nogil:
    """A folded chain knows only energies, so its probe computes statistics from scratch."""
    cdef int k
    for k in range(c.n_terms):
        c.probe.pending[k] += sign * group_part(c.terms + k, group.members, group.size, c.scratch)


cdef inline void touch(Chain* c, int g) noexcept nogil:
    cdef Journal* journal = &c.journal
    cdef Group* group = c.groups + g
    cdef Py_ssize_t width = c.n_trackers
    if group.touched:
        return
    journal.touched[journal.n_touched] = g
    journal.old_sizes[journal.n_touched] = group.size
    if width:
        memcpy(journal.old_values + journal.n_touched * width, group_values(c, g),
               width * sizeof(double))
    journal.n_touched += 1
    group.touched = journal.n_touched
    if c.probe.active and c.folded:
        add_to_probe(c, group, -1)


cdef double relocate(Chain* c, int i, int h) noexcept nogil:
    cdef Journal* journal = &c.journal
    cdef int g = c.actors[i].group, k
    cdef Change change
    cdef double gain
    if journal.n_moved == 0:
        journal.old_n_groups = n_groups(c)
    touch(c, g)
    touch(c, h)
    journal.moved[journal.n_moved], journal.origins[journal.n_moved] = i, g
    journal.n_moved += 1
    if c.folded:
        gain = link_gain(c, i, h)
        move(c, i, h)
        return gain
    for k in range(c.n_trackers):
        if c.trackers[k].method != RECOMPUTED:
            change = transfer_change(c, c.trackers + k, i, g, h)
            group_values(c, g)[k] += change.source
            group_values(c, h)[k] += change.target
    move_tracked(c, i, h)
    return 0


cdef void roll_back(Chain* c) noexcept nogil:
    cdef Journal* journal = &c.journal
    cdef Py_ssize_t width = c.n_trackers
    cdef int k, g
    for k in range(journal.n_moved - 1, -1, -1):
        if c.folded:
            move(c, journal.moved[k], journal.origins[k])
        else:
            move_tracked(c, journal.moved[k], journal.origins[k])
    for k in range(journal.n_touched):
        g = journal.touched[k]
        c.groups[g].touched = 0
        if width:
            memcpy(group_values(c, g), journal.old_values + k * width, width * sizeof(double))
    journal.n_moved = journal.n_touched = 0
    if c.probe.active:
        memset(c.probe.pending, 0, c.n_terms * sizeof(double))


cdef double overall_change(Chain* c, int k) noexcept nogil:
    """The change in a statistic that is not a sum. Leaves that of its total in the journal."""
    cdef Journal* journal = &c.journal
    cdef const Term* term = c.overall.items[k].term
    cdef double change = 0
    cdef int t
    for t in range(journal.n_touched):
        change += (group_part(term, NULL, c.groups[journal.touched[t]].size, NULL)
                   - group_part(term, NULL, journal.old_sizes[t], NULL))
    journal.total_changes[k] = change
    return (from_total(term, c.block, c.totals[k] + change, n_groups(c))
            - from_total(term, c.block, c.totals[k], journal.old_n_groups))


cdef inline bint decide(Chain* c, double gain, double ratio, double log_ratio) noexcept nogil:
    """Add the trackers' `changes` and the taper to a gain. Then accept, refuse or record it."""
    cdef const Tracker* t
    cdef double penalty = 0
    cdef int k
    for k in range(c.n_trackers):
        t = c.trackers + k
        gain += weigh(t.theta, c.changes[t.column])
    for k in range(c.n_terms if c.taper.strengths != NULL else 0):
        penalty += c.taper.strengths[k] * c.changes[k] * (2 * c.taper.gaps[k] + c.changes[k])
    if c.probe.active:
        memcpy(c.probe.changes + c.probe.count * c.n_terms, c.changes, c.n_terms * sizeof(double))
        c.probe.log_ratios[c.probe.count] = log_ratio + log(ratio) - penalty
        c.probe.count += 1
        return False
    if c.scratch.failed or not accepts(c, gain - penalty, ratio, log_ratio):
        return False
    for k in range(c.n_terms if c.taper.strengths != NULL else 0):
        c.taper.gaps[k] += c.changes[k]
    return True


cdef void sum_changes(Chain* c) noexcept nogil:
    """Fill `changes` from the groups that the journal holds."""
    cdef Journal* journal = &c.journal
    cdef const Tracker* t
    cdef const double* weights
    cdef double* value
    cdef int k, place, g, size, old_size
    memset(c.changes, 0, c.n_terms * sizeof(double))
    for place in range(journal.n_touched):
        g, old_size = journal.touched[place], journal.old_sizes[place]
        size = c.groups[g].size
        for k in range(c.n_trackers):
            t, value = c.trackers + k, group_values(c, g) + k
            if t.method == RECOMPUTED or size < 2:  # the second sheds rounding error
                value[0] = recompute(c, t, g, -1, -1)
            weights = t.term.size_weights
            c.changes[t.column] += t.scale * (
                weights[size] * value[0]
                - weights[old_size] * journal.old_values[<Py_ssize_t>place * c.n_trackers + k])
        for k in range(c.sized.count):
            weights = c.sized.items[k].term.size_weights
            c.changes[c.sized.items[k].column] += c.sized.items[k].weight * (
                weights[size] - weights[old_size])
        if c.folded:
            add_to_probe(c, c.groups + g, 1)
    for k in range(c.n_terms if c.folded else 0):
        if is_sum(c.terms + k):
            c.changes[k] = c.terms[k].block_scales[c.block] * c.probe.pending[k]


cdef void conclude(Chain* c, double relocated_gain, double log_ratio) noexcept nogil:
    cdef Journal* journal = &c.journal
    cdef double gain = 0
    cdef int k, column
    if c.scratch.failed:
        roll_back(c)
        return
    if not c.simple:
        sum_changes(c)
    for k in range(journal.n_touched):
        gain += (c.size_energy[c.groups[journal.touched[k]].size]
                 - c.size_energy[journal.old_sizes[k]])
    for k in range(c.overall.count):
        column = c.overall.items[k].column
        c.changes[column] = overall_change(c, k)
        gain += c.overall.items[k].weight * c.changes[column]
    if not decide(c, gain + relocated_gain, 1, log_ratio):
        roll_back(c)
        return
    for k in range(journal.n_touched):
        c.groups[journal.touched[k]].touched = 0
    for k in range(c.overall.count):
        c.totals[k] += journal.total_changes[k]
    journal.n_moved = journal.n_touched = 0


cdef inline void keep_changes(Chain* c, int g, int h) noexcept nogil:
    """Add the changes, which wait in the idle journal, to the values of two groups."""
    cdef const Change* changes = <Change*>c.journal.old_values
    cdef int k
    for k in range(c.n_trackers):
        group_values(c, g)[k] += changes[k].source
        group_values(c, h)[k] += changes[k].target


cdef inline void settle_values(Chain* c, int g) noexcept nogil:
    """Shed rounding error where that is cheap, and where a value must be exactly zero."""
    cdef int k
    for k in range(c.n_trackers if c.groups[g].size < 2 else c.n_bans):
        if c.groups[g].size < 2 or c.trackers[k].method == RECOMPUTED:
            group_values(c, g)[k] = recompute(c, c.trackers + k, g, -1, -1)


cdef void judge_transfer(Chain* c, int i, int h, double ratio) noexcept nogil:
    if c.folded or c.overall.count:
        conclude(c, relocate(c, i, h), log(ratio))
        return
    cdef int g = c.actors[i].group, a = c.groups[g].size, b = c.groups[h].size, k
    cdef Change* changes = <Change*>c.journal.old_values
    cdef const Tracker* t
    cdef const double* w
    for k in range(c.n_trackers):
        t = c.trackers + k
        changes[k], w = transfer_change(c, t, i, g, h), t.term.size_weights
        c.changes[t.column] = t.scale * (
            w[a - 1] * changes[k].source + (w[a - 1] - w[a]) * group_values(c, g)[k]
            + w[b + 1] * changes[k].target + (w[b + 1] - w[b]) * group_values(c, h)[k])
    for k in range(c.sized.count):
        w = c.sized.items[k].term.size_weights
        c.changes[c.sized.items[k].column] = c.sized.items[k].weight * (
            (w[a - 1] - w[a]) + (w[b + 1] - w[b]))
    w = c.size_energy
    if decide(c, (w[a - 1] - w[a]) + (w[b + 1] - w[b]), ratio, 0):
        keep_changes(c, g, h)
        move_tracked(c, i, h)
        settle_values(c, g)
        settle_values(c, h)


cdef void judge_swap(Chain* c, int i, int j, double ratio) noexcept nogil:
    cdef Actor a = c.actors[i], b = c.actors[j]
    cdef Group* g = c.groups + a.group
    cdef Group* h = c.groups + b.group
    cdef Change* changes = <Change*>c.journal.old_values
    cdef const Tracker* t
    cdef double gain
    cdef int k
    if c.folded:
        gain = relocate(c, i, b.group)
        conclude(c, gain + relocate(c, j, a.group), log(ratio))
        return
    for k in range(c.n_terms):
        c.changes[k] = 0
    for k in range(c.n_trackers):
        t = c.trackers + k
        changes[k] = swap_change(c, t, i, a.group, j, b.group)
        c.changes[t.column] = t.scale * (t.term.size_weights[g.size] * changes[k].source
                                         + t.term.size_weights[h.size] * changes[k].target)
    if not decide(c, 0, ratio, 0):
        return
    keep_changes(c, a.group, b.group)
    if c.has_received:
        move_tracked(c, i, b.group)
        move_tracked(c, j, a.group)
    else:
        count_member(c, g, i, -1)
        count_member(c, g, j, 1)
        count_member(c, h, j, -1)
        count_member(c, h, i, 1)
        seat(c, i, b.group, b.place)
        seat(c, j, a.group, a.place)
    settle_values(c, a.group)
    settle_values(c, b.group)


cdef inline int allowed_size(const Chain* c, int size) noexcept nogil:
    return min(max(size, c.min_size, 2), c.max_size)


cdef double rough_gain(Chain* c, int i, int h) noexcept nogil:
    cdef int g = c.actors[i].group, a = c.groups[g].size, b = c.groups[h].size, k
    cdef const double* w = c.size_energy
    cdef const Tracker* t
    cdef Change change
    cdef double gain = (w[a - 1] - w[a]) + (w[b + 1] - w[b])
    if c.folded:
        return gain + link_gain(c, i, h)
    for k in range(c.n_bans, c.n_trackers):
        t = c.trackers + k
        if t.method != RECOMPUTED:
            change, w = transfer_change(c, t, i, g, h), t.term.size_weights
            gain += t.theta * t.scale * (w[allowed_size(c, a)] * change.source
                                         + w[allowed_size(c, b + 1)] * change.target)
    return gain
