# What each family of terms computes for one group. erpm/terms/kernels/ defines the families.
# Actors are rows of the layout. Terms are read-only, so threads share them; a Scratch is private.

from libc.math cimport exp, expm1, fabs, log, log1p, pow


cdef enum Family:
    # Pair weights, which only occur as the factors of PAIRS, SATURATED and SUBSETS.
    SAME, ACROSS, DISTANCE, CLOSE, TIE, SHARED, LISTED
    COUNT, MEAN_OF_SIZES, PRODUCT_OF_SIZES, PAIRS, TOTAL, ABSOLUTE_TOTAL, RANGE, VARIANCE, NEAREST
    DISTINCT, ALL_SAME, COVERS, HAS_SAME, HAS_TIE, INTACT, COMPILED_CALLBACK, PYTHON_CALLBACK
    SATURATED, SUBSETS


cdef struct Kernel:
    Family family
    const int* codes  # a level for each actor; for INTACT, the size of each affiliation
    const double* values  # a number for each actor, a sparse entry, or a LISTED pair of codes
    const int* offsets  # a sparse matrix in CSR form, with sorted indices
    const int* indices
    double setting  # the power, tolerance, threshold, lam, k, or number of levels or arguments
    int n_factors
    Kernel* factors  # a TIE, if there is one, comes first, and then any SAME
    void* function  # a user's compiled function, with its data
    void* user_data
    void* in_python  # a user's Python function of rows, or one that raises for a compiled one


cdef struct Term:
    Kernel kernel
    const double* size_weights
    const double* block_scales


cdef struct Scratch:
    int n_rows
    int* counts  # all zero between calls, as is `inside`
    char* inside
    double* values
    int* rows
    bint failed  # a user's function raised, or gave no finite number
    void* owner  # the Workspace, which keeps the exception


cdef class Kernels:
    cdef Term* terms
    cdef readonly int n_terms, n_rows
    cdef Py_ssize_t n_counts, n_values, n_listed_rows
    cdef list keep_alive
    cdef int fill(self, Kernel* kernel, record) except -1


cdef class Workspace:
    cdef Scratch scratch
    cdef list keep_alive
    cdef object error
    cdef int raise_failure(self) except -1


# A block of zeroed memory that lives as long as the list does.
cdef void* allocate(list keep_alive, size_t n_bytes) except NULL

# An array's data, converted if need be and kept alive by the list; NULL for none.
cdef const int* int_pointer(list keep_alive, array) except? NULL
cdef const double* double_pointer(list keep_alive, array) except? NULL

# The kernel's value for a group of one or more, before size weights and block scales.
cdef double kernel_value(const Kernel* kernel, const int* members, int size,
                         Scratch* scratch) noexcept nogil

# A term's statistic for a partition of one block, given each group's members and size.
cdef double block_value(const Term* term, int block, int n_groups, int** members,
                        const int* sizes, Scratch* scratch) noexcept nogil


cdef inline double tie_weight(const Kernel* tie, int i, int j) noexcept nogil:
    cdef int low = tie.offsets[i], count = tie.offsets[i + 1] - low, half
    if count == 0:
        return 0
    while count > 1:  # a product in place of a branch, which would be guessed wrong half the time
        half = count >> 1
        low += half * (tie.indices[low + half] <= j)
        count -= half
    return tie.values[low] if tie.indices[low] == j else 0


cdef inline double factor_weight(const Kernel* factor, int i, int j) noexcept nogil:
    cdef double gap
    cdef int a, b, common = 0
    if factor.family == SAME:
        return (factor.codes[i] == factor.codes[j]) & (factor.codes[i] >= 0)
    if factor.family == DISTANCE:
        gap = fabs(factor.values[i] - factor.values[j])
        if factor.setting == 1:
            return gap
        return gap * gap if factor.setting == 2 else pow(gap, factor.setting)
    if factor.family == ACROSS:
        return factor.codes[i] + factor.codes[j] == 1
    if factor.family == CLOSE:
        return fabs(factor.values[i] - factor.values[j]) <= factor.setting
    if factor.family == TIE:
        return tie_weight(factor, i, j)
    if factor.family == LISTED:
        a, b = factor.codes[i], factor.codes[j]
        return factor.values[a * <Py_ssize_t>factor.setting + b] if a >= 0 and b >= 0 else 0
    a, b = factor.offsets[i], factor.offsets[j]
    while a < factor.offsets[i + 1] and b < factor.offsets[j + 1]:
        common += factor.indices[a] == factor.indices[b]
        a, b = (a + (factor.indices[a] <= factor.indices[b]),
                b + (factor.indices[b] <= factor.indices[a]))
    return common


cdef inline double pair_weight(const Kernel* pairs, int i, int j) noexcept nogil:
    cdef double weight = factor_weight(pairs.factors, i, j)
    cdef int f
    for f in range(1, pairs.n_factors):
        weight *= factor_weight(pairs.factors + f, i, j)
    return weight


cdef inline double weight_to_members(const Kernel* pairs, int i, const int* members,
                                     int size) noexcept nogil:
    """The summed pair weight between an actor and the listed actors other than itself."""
    cdef const Kernel* factor = pairs.factors
    cdef double total = 0, value
    cdef int k, code, matches = 0
    # The two commonest weights get loops without branches.
    if pairs.n_factors == 1 and factor.family == SAME:
        code = factor.codes[i]
        for k in range(size):
            matches += (factor.codes[members[k]] == code) & (members[k] != i)
        return matches * (code >= 0)
    if pairs.n_factors == 1 and factor.family == DISTANCE and factor.setting == 1:
        value = factor.values[i]
        for k in range(size):
            total += fabs(factor.values[members[k]] - value)
        return total
    for k in range(size):
        if members[k] != i:
            total += pair_weight(pairs, i, members[k])
    return total


cdef inline double saturate(double weight, double lam) noexcept nogil:
    """What a member with this summed weight to the rest of its group adds to SATURATED."""
    if weight <= 0:
        return 0
    return 1 if lam == 1 else -lam * expm1(weight * log1p(-1 / lam))


cdef inline bint is_sum(const Term* term) noexcept nogil:
    return term.kernel.family != MEAN_OF_SIZES and term.kernel.family != PRODUCT_OF_SIZES


cdef inline double group_part(const Term* term, const int* members, int size,
                              Scratch* scratch) noexcept nogil:
    """One group's contribution to the running total from which `from_total` gives the statistic."""
    cdef double weight = term.size_weights[size]
    if size == 0 or weight == 0:
        return 0
    if term.kernel.family == PRODUCT_OF_SIZES:
        return log(weight)
    if term.kernel.family == COUNT or term.kernel.family == MEAN_OF_SIZES:
        return weight
    return weight * kernel_value(&term.kernel, members, size, scratch)


cdef inline double from_total(const Term* term, int block, double total,
                              int n_groups) noexcept nogil:
    if term.kernel.family == MEAN_OF_SIZES:
        total /= n_groups
    elif term.kernel.family == PRODUCT_OF_SIZES:
        total = exp(total)
    return term.block_scales[block] * total
