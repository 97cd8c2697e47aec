"""The kernel families, and the table of terms that the sampler and the statistics read."""

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport INFINITY, fabs, isfinite, pow
from libc.stdint cimport intptr_t

import numpy as np

ctypedef double (*Callback)(double*, intptr_t, void*) noexcept nogil

FAMILIES = {
    "Same": SAME, "Across": ACROSS, "Distance": DISTANCE, "Close": CLOSE, "Tie": TIE,
    "Shared": SHARED, "Count": COUNT, "MeanOfSizes": MEAN_OF_SIZES,
    "ProductOfSizes": PRODUCT_OF_SIZES, "Pairs": PAIRS, "Total": TOTAL,
    "AbsoluteTotal": ABSOLUTE_TOTAL, "Range": RANGE, "Variance": VARIANCE, "Nearest": NEAREST,
    "Distinct": DISTINCT, "AllSame": ALL_SAME, "Covers": COVERS, "HasSame": HAS_SAME,
    "HasTie": HAS_TIE, "Intact": INTACT, "CompiledCallback": COMPILED_CALLBACK,
    "PythonCallback": PYTHON_CALLBACK, "Listed": LISTED, "Saturated": SATURATED,
    "Subsets": SUBSETS,
}

# Up to these sizes, a plain loop over the pairs of a group beats counting, and sorting.
cdef enum:
    FEW_TO_COUNT = 8
    FEW_TO_SORT = 32
    # A row's ties are searched for each member, not read through, if they are this many times more.
    LONG_ROW = 8


cdef void* allocate(list keep_alive, size_t n_bytes) except NULL:
    cdef double[::1] memory = np.zeros(n_bytes // sizeof(double) + 1)
    keep_alive.append(memory)
    return &memory[0]


cdef const int* int_pointer(list keep_alive, array) except? NULL:
    if array is None or len(array) == 0:
        return NULL
    cdef const int[::1] view = np.ascontiguousarray(array, dtype=np.intc)
    keep_alive.append(view)
    return &view[0]


cdef const double* double_pointer(list keep_alive, array) except? NULL:
    if array is None or len(array) == 0:
        return NULL
    cdef const double[::1] view = np.ascontiguousarray(array, dtype=np.float64)
    keep_alive.append(view)
    return &view[0]


cdef class Kernels:
    """The terms of a model, from one (record, size weights, block scales) for each."""

    def __init__(self, columns, int n_rows):
        self.keep_alive = [columns]
        self.n_terms, self.n_rows = len(columns), n_rows
        self.n_counts, self.n_values, self.n_listed_rows = 2, 2 * n_rows, 0
        self.terms = <Term*>allocate(self.keep_alive, self.n_terms * sizeof(Term))
        cdef int k
        for k, (record, size_weights, block_scales) in enumerate(columns):
            self.fill(&self.terms[k].kernel, record)
            self.terms[k].size_weights = double_pointer(self.keep_alive, size_weights)
            self.terms[k].block_scales = double_pointer(self.keep_alive, block_scales)

    cdef int fill(self, Kernel* kernel, record) except -1:
        cdef int f
        kernel.family = FAMILIES[record.family]
        kernel.codes = int_pointer(self.keep_alive, record.codes)
        kernel.values = double_pointer(self.keep_alive, record.values)
        kernel.offsets = int_pointer(self.keep_alive, record.offsets)
        kernel.indices = int_pointer(self.keep_alive, record.indices)
        kernel.setting = record.setting
        kernel.n_factors = len(record.factors)
        kernel.factors = <Kernel*>allocate(self.keep_alive, kernel.n_factors * sizeof(Kernel))
        for f in range(kernel.n_factors):
            self.fill(kernel.factors + f, record.factors[f])
        if kernel.codes != NULL:
            self.n_counts = max(self.n_counts, len(record.codes), np.max(record.codes) + 1)
        if kernel.family == LISTED:
            self.n_counts = max(self.n_counts, int(record.setting))
        if kernel.family == SHARED and kernel.indices != NULL:
            self.n_counts = max(self.n_counts, np.max(record.indices) + 1)
        if kernel.n_factors > 1:
            self.n_listed_rows = max(self.n_listed_rows, <Py_ssize_t>kernel.n_factors * self.n_rows)
        if kernel.family == SUBSETS and kernel.factors.family == TIE:
            room = int(record.setting) * int(np.diff(record.factors[0].offsets).max())
            self.n_listed_rows = max(self.n_listed_rows, room)
            self.n_values = max(self.n_values, room)
        kernel.in_python = <void*>record.in_python
        if kernel.family == COMPILED_CALLBACK:
            capsule = record.capsule
            kernel.function = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
            kernel.user_data = PyCapsule_GetContext(capsule)
            self.n_values = max(self.n_values, len(record.values))
        return 0


cdef class Workspace:
    """The scratch memory of one thread."""

    def __init__(self, Kernels kernels):
        self.keep_alive = []
        self.scratch.n_rows = kernels.n_rows
        self.scratch.counts = <int*>allocate(self.keep_alive, kernels.n_counts * sizeof(int))
        self.scratch.inside = <char*>allocate(self.keep_alive, kernels.n_rows)
        self.scratch.values = <double*>allocate(self.keep_alive, kernels.n_values * sizeof(double))
        self.scratch.rows = <int*>allocate(self.keep_alive, kernels.n_listed_rows * sizeof(int))
        self.scratch.owner = <void*>self

    cdef int raise_failure(self) except -1:
        if self.scratch.failed:
            raise self.error or MemoryError()
        return 0


cdef void mark(Scratch* scratch, const int* members, int size, char value) noexcept nogil:
    cdef int k
    for k in range(size):
        scratch.inside[members[k]] = value


cdef double* sort_values(const double* values, const int* members, int size,
                         double* room) noexcept nogil:
    """The members' values in rising order, somewhere in `room`, which holds twice as many."""
    cdef double* ordered = room
    cdef double* spare = room + size
    cdef double value
    cdef Py_ssize_t k, place, a, b, middle, end, width = 1
    cdef bint second
    for k in range(size):
        value, place = values[members[k]], k
        # Insertion is quickest on the small groups that are the rule.
        while size <= FEW_TO_SORT and place > 0 and ordered[place - 1] > value:
            ordered[place] = ordered[place - 1]
            place -= 1
        ordered[place] = value
    while size > FEW_TO_SORT and width < size:  # merges, without a branch on the values
        k = 0
        while k < size:
            middle, end = min(k + width, size), min(k + 2 * width, size)
            a, b = k, middle
            while a < middle and b < end:
                second = ordered[b] < ordered[a]
                spare[k] = min(ordered[a], ordered[b])
                a, b, k = a + (not second), b + second, k + 1
            a = a if a < middle else b
            while k < end:
                spare[k] = ordered[a]
                a, k = a + 1, k + 1
        ordered, spare, width = spare, ordered, 2 * width
    return ordered


# The sums below serve PAIRS, with lam = 0, and SATURATED. Both add up a function of each member's
# summed weight to the others.
cdef inline double member_part(double weight, double lam) noexcept nogil:
    return weight / 2 if lam == 0 else saturate(weight, lam)


cdef double sum_by_level(const Kernel* factor, double lam, const int* members, int size,
                         int* counts) noexcept nogil:
    """For one factor that is SAME, ACROSS or LISTED."""
    cdef int k, code, other, n_levels = <int>factor.setting
    cdef double total = 0, weight
    for k in range(size):
        code = factor.codes[members[k]]
        counts[max(code, 0)] += code >= 0
    if factor.family == ACROSS:
        total = counts[0] * member_part(counts[1], lam) + counts[1] * member_part(counts[0], lam)
    elif factor.family == LISTED:
        for code in range(n_levels):
            if counts[code]:
                weight = 0
                for other in range(n_levels):
                    weight += (factor.values[<Py_ssize_t>code * n_levels + other]
                               * (counts[other] - (other == code)))
                total += counts[code] * member_part(weight, lam)
    for k in range(size):
        code = max(factor.codes[members[k]], 0)
        if factor.family == SAME and counts[code]:
            total += counts[code] * member_part(counts[code] - 1, lam)
        counts[code] = 0
    return total


cdef double sum_within_levels(const Kernel* pairs, double lam, const int* members, int size,
                              Scratch* scratch, int* rows) noexcept nogil:
    """For a SAME times further factors: the sum of those within each level."""
    cdef const int* codes = pairs.factors.codes
    cdef int* counts = scratch.counts
    cdef int k, code, used = 0, start = 0
    cdef double total = 0
    cdef Kernel rest = pairs[0]
    rest.factors, rest.n_factors = pairs.factors + 1, pairs.n_factors - 1
    for k in range(size):
        code = codes[members[k]]
        counts[max(code, 0)] -= code >= 0
    for k in range(size):  # a negative count becomes the next free place of its level
        code = codes[members[k]]
        if code >= 0:
            if counts[code] < 0:
                counts[code], used = used, used - counts[code]
            rows[counts[code]] = members[k]
            counts[code] += 1
    for k in range(used):
        counts[codes[rows[k]]] = 0
    for k in range(1, used + 1):
        if k == used or codes[rows[k]] != codes[rows[start]]:
            total += sum_of_weights(&rest, lam, rows + start, k - start, scratch, rows + used)
            start = k
    return total


cdef double sum_of_shared(const Kernel* table, double lam, const int* members, int size,
                          int* counts) noexcept nogil:
    cdef int k, entry
    cdef double total = 0, weight
    for k in range(size):
        for entry in range(table.offsets[members[k]], table.offsets[members[k] + 1]):
            counts[table.indices[entry]] += 1
    for k in range(size):
        weight = 0
        for entry in range(table.offsets[members[k]], table.offsets[members[k] + 1]):
            weight += counts[table.indices[entry]] - 1
        total += member_part(weight, lam)
    for k in range(size):
        for entry in range(table.offsets[members[k]], table.offsets[members[k] + 1]):
            counts[table.indices[entry]] = 0
    return total


cdef double sum_of_close(const Kernel* close, double lam, const int* members, int size,
                         double* room) noexcept nogil:
    cdef const double* x = sort_values(close.values, members, size, room)
    cdef int k, low = 0, high = 0
    cdef double total = 0
    for k in range(size):
        while x[k] - x[low] > close.setting:
            low += 1
        while high < size and x[high] - x[k] <= close.setting:
            high += 1
        total += member_part(high - low - 1, lam)
    return total


cdef inline double choose(double n, int k) noexcept nogil:
    cdef double ways = 1
    cdef int taken
    if n < k:
        return 0
    for taken in range(k):
        ways = ways * (n - taken) / (taken + 1)
    return ways


cdef double sum_of_ranges(const Kernel* distance, int k, const int* members, int size,
                          double* room) noexcept nogil:
    """The sum over subsets of k members of their range, to the power."""
    cdef double* x = sort_values(distance.values, members, size, room)
    cdef double* below = room if x != room else room + size
    cdef double total = 0, everyone = choose(size, k), ways, gap
    cdef int i, j, n_distinct = 0
    if distance.setting == 1:  # a gap counts in the subsets that have members on both sides of it
        for i in range(1, size):
            total += (x[i] - x[i - 1]) * (everyone - choose(i, k) - choose(size - i, k))
        return total
    for i in range(size):
        if i == 0 or x[i] != x[n_distinct - 1]:
            x[n_distinct], below[n_distinct] = x[i], i
            n_distinct += 1
    for j in range(1, n_distinct):
        everyone = below[j + 1] if j + 1 < n_distinct else size
        for i in range(j):  # the subsets whose least value is x[i], and whose largest is x[j]
            ways = (choose(everyone - below[i], k) - choose(everyone - below[i + 1], k)
                    - choose(below[j] - below[i], k) + choose(below[j] - below[i + 1], k))
            gap = x[j] - x[i]
            total += ways * (gap * gap if distance.setting == 2 else pow(gap, distance.setting))
    return total


cdef double sum_of_ties(const Kernel* pairs, double lam, const int* members, int size,
                        Scratch* scratch) noexcept nogil:
    """For a TIE times any further factors. PAIRS meets each tie once, from its later member."""
    cdef const Kernel* tie = pairs.factors
    cdef double total = 0, weight
    cdef int k, i, j, entry
    if lam != 0:
        mark(scratch, members, size, 1)
    for k in range(size):
        i, weight = members[k], 0
        if tie.offsets[i + 1] - tie.offsets[i] > LONG_ROW * size:
            weight = weight_to_members(pairs, i, members, k if lam == 0 else size)
        else:
            for entry in range(tie.offsets[i], tie.offsets[i + 1]):
                j = tie.indices[entry]
                if pairs.n_factors == 1:
                    weight += scratch.inside[j] * tie.values[entry]
                elif scratch.inside[j]:
                    weight += pair_weight(pairs, i, j)
        total += weight if lam == 0 else saturate(weight, lam)
        scratch.inside[i] = 1
    mark(scratch, members, size, 0)
    return total


cdef double sum_of_weights(const Kernel* pairs, double lam, const int* members, int size,
                           Scratch* scratch, int* rows) noexcept nogil:
    """PAIRS or SATURATED, in time near the size of the group for all but a few products."""
    cdef const Kernel* first = pairs.factors
    cdef double total = 0
    cdef int k
    if size < 2:
        return 0
    if first.family == TIE:
        return sum_of_ties(pairs, lam, members, size, scratch)
    if size > FEW_TO_COUNT and pairs.n_factors > 1 and first.family == SAME:
        return sum_within_levels(pairs, lam, members, size, scratch, rows)
    if size > FEW_TO_COUNT and pairs.n_factors == 1:
        if first.family == SHARED:
            return sum_of_shared(first, lam, members, size, scratch.counts)
        if first.family in (SAME, ACROSS) or (first.family == LISTED and first.setting <= size):
            return sum_by_level(first, lam, members, size, scratch.counts)
        if first.family == CLOSE:
            return sum_of_close(first, lam, members, size, scratch.values)
        if first.family == DISTANCE and lam == 0:
            if first.setting == 2:
                return sum_of_squares(first.values, members, size)
            if size > FEW_TO_SORT:
                return sum_of_ranges(first, 2, members, size, scratch.values)
    for k in range(size):
        if lam == 0:
            total += weight_to_members(pairs, members[k], members, k)
        else:
            total += saturate(weight_to_members(pairs, members[k], members, size), lam)
    return total


cdef double extend_cliques(const Kernel* tie, int wanted, int* rows, double* products,
                           int count) noexcept nogil:
    """Sum over the ways to add `wanted` of some rows to a clique.

    Each row is tied to all of the clique, with the product of those weights in `products`. Both
    arrays have room behind them for the deeper calls.
    """
    cdef double total = 0, weight
    cdef int a, b, kept
    for a in range(wanted - 1, count):
        if wanted == 1:
            total += products[a]
            continue
        kept = 0
        for b in range(a):
            weight = tie_weight(tie, rows[a], rows[b])
            if weight != 0:
                rows[count + kept], products[count + kept] = rows[b], products[b] * weight
                kept += 1
        total += products[a] * extend_cliques(tie, wanted - 1, rows + count, products + count, kept)
    return total


cdef double sum_over_subsets(const Kernel* subsets, const int* members, int size,
                             Scratch* scratch) noexcept nogil:
    cdef const Kernel* factor = subsets.factors
    cdef int k = <int>subsets.setting, place, entry, code, count
    cdef double total = 0
    if size < k:
        return 0
    if factor.family == DISTANCE:
        return sum_of_ranges(factor, k, members, size, scratch.values)
    if factor.family == SAME:
        for place in range(size):
            code = factor.codes[members[place]]
            if code >= 0:
                total += choose(scratch.counts[code], k - 1)
                scratch.counts[code] += 1
        for place in range(size):
            scratch.counts[max(factor.codes[members[place]], 0)] = 0
        return total
    for place in range(size):  # each clique is met once, from its last member
        count = 0
        for entry in range(factor.offsets[members[place]], factor.offsets[members[place] + 1]):
            if scratch.inside[factor.indices[entry]]:
                scratch.rows[count] = factor.indices[entry]
                scratch.values[count] = factor.values[entry]
                count += 1
        total += extend_cliques(factor, k - 1, scratch.rows, scratch.values, count)
        scratch.inside[members[place]] = 1
    mark(scratch, members, size, 0)
    return total


cdef double sum_of_nearest(const double* values, const int* members, int size,
                           double* room) noexcept nogil:
    cdef double total = 0, below = INFINITY, above
    cdef int k
    if size < 2:
        return 0
    cdef const double* ordered = sort_values(values, members, size, room)
    for k in range(size - 1):
        above = ordered[k + 1] - ordered[k]
        total += min(below, above)
        below = above
    return total + below


cdef double sum_of_squares(const double* values, const int* members, int size) noexcept nogil:
    """The squared differences of all pairs, which is the variance times the squared size."""
    # Measuring from one member keeps precision whatever the attribute's origin.
    cdef double first = values[members[0]], total = 0, squares = 0, gap
    cdef int k
    for k in range(1, size):
        gap = values[members[k]] - first
        total += gap
        squares += gap * gap
    return size * squares - total * total


cdef double summarize_numbers(const Kernel* kernel, const int* members, int size) noexcept nogil:
    cdef const double* values = kernel.values
    cdef double first = values[members[0]], low = first, high = first, total = 0
    cdef int k
    if kernel.family == RANGE:
        for k in range(1, size):
            low = min(low, values[members[k]])
            high = max(high, values[members[k]])
        return high - low
    if kernel.family == VARIANCE:
        return sum_of_squares(values, members, size) / size / size
    for k in range(size):
        total += values[members[k]]
    return fabs(total) if kernel.family == ABSOLUTE_TOTAL else total


cdef double summarize_levels(const Kernel* kernel, const int* members, int size,
                             int* counts) noexcept nogil:
    cdef int k, code, distinct = 0, coded = 0, accompanied = 0
    for k in range(size):
        code = kernel.codes[members[k]]
        if code >= 0:
            distinct += counts[code] == 0
            counts[code] += 1
            coded += 1
    for k in range(size):
        code = kernel.codes[members[k]]
        if code >= 0:
            accompanied += counts[code] * (counts[code] > kernel.setting)
            counts[code] = 0
    if kernel.family == DISTINCT:
        return distinct
    if kernel.family == ALL_SAME:
        return distinct == 1 and coded == size
    if kernel.family == COVERS:
        return distinct == kernel.setting
    return accompanied


cdef double count_tied_members(const Kernel* kernel, const int* members, int size,
                               Scratch* scratch) noexcept nogil:
    cdef int k, entry, ties, total = 0
    mark(scratch, members, size, 1)
    for k in range(size):
        ties = 0
        for entry in range(kernel.offsets[members[k]], kernel.offsets[members[k] + 1]):
            ties += scratch.inside[kernel.indices[entry]]
        total += ties >= kernel.setting
    mark(scratch, members, size, 0)
    return total


cdef double count_intact(const Kernel* kernel, const int* members, int size,
                         int* counts) noexcept nogil:
    cdef int k, entry, affiliation, total = 0
    for k in range(size):
        for entry in range(kernel.offsets[members[k]], kernel.offsets[members[k] + 1]):
            affiliation = kernel.indices[entry]
            counts[affiliation] += 1
            total += counts[affiliation] == kernel.codes[affiliation]
    for k in range(size):
        for entry in range(kernel.offsets[members[k]], kernel.offsets[members[k] + 1]):
            counts[kernel.indices[entry]] = 0
    return total


cdef double call_python(const Kernel* kernel, const int* members, int size,
                        Scratch* scratch) noexcept with gil:
    try:
        return (<object>kernel.in_python)([members[k] for k in range(size)])
    except BaseException as error:
        (<Workspace>scratch.owner).error = error
        scratch.failed = True
        return 0


cdef double call_compiled(const Kernel* kernel, const int* members, int size,
                          Scratch* scratch) noexcept nogil:
    cdef Py_ssize_t argument, k
    for argument in range(<int>kernel.setting):
        for k in range(size):
            scratch.values[argument * size + k] = (
                kernel.values[argument * scratch.n_rows + members[k]])
    cdef double value = (<Callback>kernel.function)(scratch.values, size, kernel.user_data)
    return value if isfinite(value) else call_python(kernel, members, size, scratch)


cdef double kernel_value(const Kernel* kernel, const int* members, int size,
                         Scratch* scratch) noexcept nogil:
    cdef Family family = kernel.family
    if family in (PAIRS, SATURATED):
        return sum_of_weights(kernel, kernel.setting, members, size, scratch, scratch.rows)
    if family == SUBSETS:
        return sum_over_subsets(kernel, members, size, scratch)
    if family in (TOTAL, ABSOLUTE_TOTAL, RANGE, VARIANCE):
        return summarize_numbers(kernel, members, size)
    if family in (DISTINCT, ALL_SAME, COVERS, HAS_SAME):
        return summarize_levels(kernel, members, size, scratch.counts)
    if family == NEAREST:
        return sum_of_nearest(kernel.values, members, size, scratch.values)
    if family == HAS_TIE:
        return count_tied_members(kernel, members, size, scratch)
    if family == INTACT:
        return count_intact(kernel, members, size, scratch.counts)
    if family == COMPILED_CALLBACK:
        return 0 if scratch.failed else call_compiled(kernel, members, size, scratch)
    if family == PYTHON_CALLBACK:
        return 0 if scratch.failed else call_python(kernel, members, size, scratch)
    return 1


cdef double block_value(const Term* term, int block, int n_groups, int** members,
                        const int* sizes, Scratch* scratch) noexcept nogil:
    cdef double total = 0
    cdef int g
    if term.kernel.family == PRODUCT_OF_SIZES:
        # Multiplying keeps whole numbers whole, which a sum of logarithms would not.
        total = term.block_scales[block]
        for g in range(n_groups):
            total *= term.size_weights[sizes[g]]
        return total
    for g in range(n_groups):
        total += group_part(term, members[g], sizes[g], scratch)
    return from_total(term, block, total, n_groups)
