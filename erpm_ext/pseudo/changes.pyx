"""The changes that transfers and swaps make to the statistics of one partition."""

import numpy as np

from libc.math cimport fabs, pow, sqrt

from erpm_ext.kernels cimport (
    ACROSS, COUNT, DISTANCE, MEAN_OF_SIZES, NEAREST, PAIRS, PRODUCT_OF_SIZES, PYTHON_CALLBACK, SAME,
    SHARED, SUBSETS, TIE, Kernel, Kernels, Scratch, Term, Workspace, allocate, from_total,
    group_part, is_sum, pair_weight, weight_to_members,
)
from erpm_ext.search cimport first_not_below
from erpm_ext.stop cimport Stop

# A search among sorted members beats a pass over them in groups larger than this.
cdef int SMALL_GROUP = 24
# A change below this share of the numbers that it was computed from is only rounding.
cdef double ROUNDING = 1e-13


cdef struct Side:
    # One of the two groups of a move. The group is -1 if it is new, as is an actor who is nobody.
    int group, leaving, joining, old_size, size
    int* members  # after the move; filled only if some term reads them


cdef inline int count_below(const double* ordered, int size, double value) noexcept nogil:
    return first_not_below(ordered, 0, size, value)


cdef bint is_searchable(const Kernel* kernel) noexcept nogil:
    if kernel.family != PAIRS or kernel.n_factors != 1:
        return False
    if kernel.factors.family == DISTANCE:
        return kernel.factors.setting == 1
    return kernel.factors.family in (SAME, ACROSS)


cdef inline bint reads_members(const Kernel* kernel) noexcept nogil:
    return kernel.family not in (PAIRS, COUNT, MEAN_OF_SIZES, PRODUCT_OF_SIZES)


cdef double work_per_pair(const Kernel* kernel, int n_rows) noexcept:
    """Shared affiliations, such as those of a long history, take a pass over both actors' lists."""
    cdef double work = 10 * kernel.n_factors
    cdef int place
    for place in range(kernel.n_factors):
        if kernel.factors[place].family == SHARED:
            work += 20.0 * kernel.factors[place].offsets[n_rows] / n_rows
    return work


cdef double work_on_cliques(const Kernel* subsets, const int[::1] groups, double size) noexcept:
    """The ties that a search of two groups looks up, among neighbours who may be clustered."""
    cdef const Kernel* tie = subsets.factors
    cdef double inside = 0, lookups = 0, sets, density
    cdef int row, entry, depth
    for row in range(groups.shape[0]):
        for entry in range(tie.offsets[row], tie.offsets[row + 1]):
            inside += groups[tie.indices[entry]] == groups[row]
    inside /= groups.shape[0]
    density, sets = sqrt(inside / size), size * inside / 2
    for depth in range(2, <int>subsets.setting):
        sets *= inside / (depth + 1)
        lookups += sets
        sets *= pow(density, depth)
    return 50 * lookups


def work_per_move(Kernels kernels, const int[::1] groups, double size):
    """Roughly the nanoseconds that a move takes between groups of some size."""
    cdef const Kernel* kernel
    cdef double work = 100, degree, passes
    cdef int k
    for k in range(kernels.n_terms):
        kernel = &kernels.terms[k].kernel
        if kernel.family == PYTHON_CALLBACK:
            work += 20_000 + 200 * size
        elif is_searchable(kernel):
            work += 20 + 4 * min(size, 2 * SMALL_GROUP)
        elif kernel.n_factors and kernel.factors.family == TIE:
            degree = <double>kernel.factors.offsets[kernels.n_rows] / kernels.n_rows
            passes = 1 if kernel.family == PAIRS else size / 2
            if kernel.family == SUBSETS:
                work += work_on_cliques(kernel, groups, size)
            work += (20 + 8 * min(degree, 4 * size)) * passes
        elif kernel.n_factors:
            passes = 1 if kernel.family == PAIRS else size / 4
            work += size * work_per_pair(kernel, kernels.n_rows) * passes
        elif kernel.offsets != NULL:
            work += size * (8 + 4.0 * kernel.offsets[kernels.n_rows] / kernels.n_rows)
        elif reads_members(kernel):
            work += size * (100 if kernel.family == NEAREST else 8)
    return work


cdef class Changes:
    """What is kept about each observed group. Threads may share it once it is prepared."""

    cdef Kernels kernels
    cdef const int[::1] groups, members, starts, group_blocks, first_groups
    cdef double[:, ::1] parts  # by group and term; a pair term's is without its size weight
    cdef double[:, ::1] totals  # by block and term, for the terms that are not sums
    cdef double** ordered  # for each term, NULL or its attribute, sorted within each group
    cdef double** running  # and the running sums of that, less the group's smallest value
    cdef bint needs_members
    cdef int largest
    cdef list keep_alive

    def __init__(self, Kernels kernels, membership):
        self.kernels, self.keep_alive = kernels, []
        self.groups, self.members = membership.groups, membership.members
        self.starts, self.group_blocks = membership.starts, membership.group_blocks
        self.first_groups = membership.first_groups
        self.largest = np.diff(membership.starts).max()
        self.parts = np.zeros((self.group_blocks.shape[0], kernels.n_terms))
        self.totals = np.zeros((self.first_groups.shape[0] - 1, kernels.n_terms))
        self.ordered = <double**>allocate(self.keep_alive, kernels.n_terms * sizeof(double*))
        self.running = <double**>allocate(self.keep_alive, kernels.n_terms * sizeof(double*))

    def prepare(self, const int[::1] modelled_groups, Stop stop):
        """Work out what each group contributes now."""
        cdef Workspace workspace = Workspace(self.kernels)
        cdef int k, place
        for k in range(self.kernels.n_terms):
            self.needs_members |= reads_members(&self.kernels.terms[k].kernel)
            if self.largest > SMALL_GROUP and is_searchable(&self.kernels.terms[k].kernel):
                self.sort_attribute(k)
            with nogil:
                for place in range(modelled_groups.shape[0]):
                    if stop.flag:
                        break
                    self.measure(k, modelled_groups[place], &workspace.scratch)
            workspace.raise_failure()

    cdef int sort_attribute(self, int k) except -1:
        cdef const Kernel* factor = self.kernels.terms[k].kernel.factors
        cdef int n = self.kernels.n_rows, row, group
        cdef double total
        cdef double[::1] ordered = np.empty(n), running = np.empty(n)
        for row in range(n):
            ordered[row] = factor.values[row] if factor.family == DISTANCE else factor.codes[row]
        ordered = np.asarray(ordered)[np.lexsort((ordered, self.groups))]
        for group in range(self.group_blocks.shape[0]):
            total = 0
            for row in range(self.starts[group], self.starts[group + 1]):
                total += ordered[row] - ordered[self.starts[group]]
                running[row] = total
        self.keep_alive += [ordered, running]
        self.ordered[k], self.running[k] = &ordered[0], &running[0]
        return 0

    cdef void measure(self, int k, int group, Scratch* scratch) noexcept nogil:
        cdef const Term* term = self.kernels.terms + k
        cdef int first = self.starts[group], size = self.starts[group + 1] - first, place
        if term.kernel.family != PAIRS:
            self.parts[group, k] = group_part(term, &self.members[first], size, scratch)
            self.totals[self.group_blocks[group], k] += self.parts[group, k]
            return
        for place in range(first, first + size):
            self.parts[group, k] += self.weight_to_group(k, self.members[place], group) / 2

    cdef double weight_to_group(self, int k, int actor, int group) noexcept nogil:
        """The summed pair weight between an actor and the other members of an observed group."""
        cdef const Kernel* pairs = &self.kernels.terms[k].kernel
        cdef const Kernel* factor = pairs.factors
        cdef int first = self.starts[group], size = self.starts[group + 1] - first, entry
        cdef double total = 0
        if self.ordered[k] != NULL and size > SMALL_GROUP:
            return self.search(k, actor, group)
        if factor.family != TIE or factor.offsets[actor + 1] - factor.offsets[actor] > 8 * size:
            return weight_to_members(pairs, actor, &self.members[first], size)
        for entry in range(factor.offsets[actor], factor.offsets[actor + 1]):
            if self.groups[factor.indices[entry]] == group:
                total += (factor.values[entry] if pairs.n_factors == 1
                          else pair_weight(pairs, actor, factor.indices[entry]))
        return total

    cdef double search(self, int k, int actor, int group) noexcept nogil:
        cdef const Kernel* factor = self.kernels.terms[k].kernel.factors
        cdef int first = self.starts[group], size = self.starts[group + 1] - first, code, below
        cdef const double* ordered = self.ordered[k] + first
        cdef const double* running = self.running[k] + first
        if factor.family == DISTANCE:
            below = count_below(ordered, size, factor.values[actor])
            return ((factor.values[actor] - ordered[0]) * (2 * below - size) + running[size - 1]
                    - (2 * running[below - 1] if below else 0))
        code = factor.codes[actor]
        if code < 0:
            return 0
        if factor.family == ACROSS:
            code = 1 - code
        return (count_below(ordered, size, code + 1) - count_below(ordered, size, code)
                - (factor.family == SAME and self.groups[actor] == group))

    cdef void set_side(self, Side* side, int group, int leaving, int joining) noexcept nogil:
        cdef int first = self.starts[group] if group >= 0 else 0, place, filled = 0
        side.group, side.leaving, side.joining = group, leaving, joining
        side.old_size = self.starts[group + 1] - first if group >= 0 else 0
        side.size = side.old_size - (leaving >= 0) + (joining >= 0)
        if self.needs_members:
            for place in range(first, first + side.old_size):
                side.members[filled] = self.members[place]
                filled += self.members[place] != leaving
            side.members[filled] = joining

    cdef double side_change(self, int k, const Side* side, Scratch* scratch,
                            double* magnitude) noexcept nogil:
        """The change in one group's part. The size of what went into it is added to `magnitude`."""
        cdef const Term* term = self.kernels.terms + k
        cdef double old = self.parts[side.group, k] if side.group >= 0 else 0
        cdef double new, weight, resized, gained = 0, lost = 0
        if term.kernel.family != PAIRS:
            new = group_part(term, side.members, side.size, scratch)
            magnitude[0] += fabs(new) + fabs(old)
            return new - old
        if side.group < 0:
            return 0
        if side.leaving >= 0:
            lost = self.weight_to_group(k, side.leaving, side.group)
        if side.joining >= 0:
            gained = self.weight_to_group(k, side.joining, side.group)
            if side.leaving >= 0:
                lost += pair_weight(&term.kernel, side.leaving, side.joining)
        weight = term.size_weights[side.size]
        resized = (weight - term.size_weights[side.old_size]) * old
        magnitude[0] += fabs(resized) + fabs(weight) * (fabs(gained) + fabs(lost))
        return resized + weight * (gained - lost)

    cdef double change(self, int k, const Side* sides, Scratch* scratch) noexcept nogil:
        cdef const Term* term = self.kernels.terms + k
        cdef int block = self.group_blocks[sides[0].group]
        cdef int n_groups = self.first_groups[block + 1] - self.first_groups[block]
        cdef int more = (sides[1].group < 0) - (sides[0].size == 0)
        cdef double magnitude = 0, total = self.side_change(k, sides, scratch, &magnitude)
        total += self.side_change(k, sides + 1, scratch, &magnitude)
        if fabs(total) <= ROUNDING * magnitude:
            total = 0
        if is_sum(term):
            return from_total(term, block, total, n_groups)
        return (from_total(term, block, self.totals[block, k] + total, n_groups + more)
                - from_total(term, block, self.totals[block, k], n_groups))

    def of_moves(self, const int[:, ::1] moves, Stop stop):
        """The changes by move and term. A move's row starts with actor, target and partner."""
        result = np.zeros((moves.shape[0], self.kernels.n_terms))
        cdef double[:, ::1] changes = result
        cdef Workspace workspace = Workspace(self.kernels)
        cdef int[:, ::1] members = np.empty((2, self.largest + 1), dtype=np.intc)
        cdef Side sides[2]
        cdef Py_ssize_t move
        cdef int k, actor, partner
        sides[0].members, sides[1].members = &members[0, 0], &members[1, 0]
        with nogil:
            for move in range(moves.shape[0]):
                if stop.flag or workspace.scratch.failed:
                    break
                actor, partner = moves[move, 0], moves[move, 2]
                self.set_side(&sides[0], self.groups[actor], actor, partner)
                self.set_side(&sides[1], moves[move, 1], partner, actor)
                for k in range(self.kernels.n_terms):
                    changes[move, k] = self.change(k, sides, &workspace.scratch)
        workspace.raise_failure()
        return result
