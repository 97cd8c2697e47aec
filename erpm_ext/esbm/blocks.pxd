# The log marginal likelihood of one block, from its total of ties and its number of pairs.
#
# A tally holds the total of ties in its low bits and the number of unobserved pairs in its high
# bits. Tallies add up as both parts do, so only the scores need to tell them apart.

from libc.math cimport log
from libc.stdint cimport int64_t


cdef enum:
    TIE_BITS = 37


cdef struct Law:
    bint poisson
    double a, b
    int64_t length  # of each table
    const double* by_ties  # log Gamma(a + ties)
    const double* by_gaps  # log Gamma(b + pairs - ties)
    const double* by_pairs  # log Gamma(a + b + pairs), or for counts log(b + pairs)


cdef inline int64_t ties_in(int64_t tally) noexcept nogil:
    return tally & ((<int64_t>1 << TIE_BITS) - 1)


cdef inline int64_t hidden_in(int64_t tally) noexcept nogil:
    return tally >> TIE_BITS


cdef inline double stirling(double x) noexcept nogil:
    """log Gamma(x), exact to rounding past the end of a full table."""
    return (x - 0.5) * log(x) - x + 0.9189385332046728 + 1 / (12 * x)


cdef inline double tie_part(const Law* law, int64_t ties) noexcept nogil:
    return law.by_ties[ties] if ties < law.length else stirling(law.a + ties)


cdef inline double gap_part(const Law* law, int64_t gaps) noexcept nogil:
    return law.by_gaps[gaps] if gaps < law.length else stirling(law.b + gaps)


cdef inline double log_exposure(const Law* law, int64_t pairs) noexcept nogil:
    return law.by_pairs[pairs] if pairs < law.length else log(law.b + pairs)


cdef inline double pair_part(const Law* law, int64_t tally, int64_t pairs) noexcept nogil:
    cdef int64_t ties = ties_in(tally)
    pairs -= hidden_in(tally)
    if law.poisson:
        return -(law.a + ties) * log_exposure(law, pairs)
    if pairs < law.length:
        return law.by_gaps[pairs - ties] - law.by_pairs[pairs]
    return gap_part(law, pairs - ties) - stirling(law.a + law.b + pairs)


cdef inline double block_score(const Law* law, int64_t tally, int64_t pairs) noexcept nogil:
    return (tie_part(law, ties_in(tally)) + pair_part(law, tally, pairs)
            - law.by_ties[0] - pair_part(law, 0, 0))


cdef inline double more_pairs(const Law* law, int64_t tally, int64_t pairs,
                              int64_t more) noexcept nogil:
    """The change in a block's score when it gains pairs that have no tie."""
    return pair_part(law, tally, pairs + more) - pair_part(law, tally, pairs)


cdef inline double more_ties(const Law* law, int64_t tally, int64_t pairs,
                             int64_t more) noexcept nogil:
    """The change in a block's score when some of its pairs gain ties, or become unobserved."""
    if hidden_in(more):
        return block_score(law, tally + more, pairs) - block_score(law, tally, pairs)
    pairs -= hidden_in(tally)
    cdef int64_t ties = ties_in(tally), gaps = pairs - ties
    if law.poisson:
        return tie_part(law, ties + more) - tie_part(law, ties) - more * log_exposure(law, pairs)
    if pairs < law.length:
        return (law.by_ties[ties + more] - law.by_ties[ties]
                + (law.by_gaps[gaps - more] - law.by_gaps[gaps]))
    if more == 1:  # most steps in a large sparse network
        return log((law.a + ties) / (law.b + (gaps - 1)))
    return (tie_part(law, ties + more) - tie_part(law, ties)
            + (gap_part(law, gaps - more) - gap_part(law, gaps)))
