"""Slice sampling of the block prior's shapes."""

from libc.math cimport INFINITY, exp, fabs, lgamma, log

import numpy as np

from erpm_ext.esbm.blocks cimport hidden_in, ties_in
from erpm_ext.rng cimport uniform

cdef enum:
    REMEMBERED = 1021
    MOST_SHRINKINGS = 100

# The logarithm of each learned shape is normal about 0, and cut off where rounding error sets in.
cdef double DEVIATION = 3, BOUND = 18
LOG_SHAPE_DEVIATION, LOG_SHAPE_BOUND = DEVIATION, BOUND
cdef double WIDTH = 4  # of a slice's first interval, which only shrinks


cdef class ShapeSampler:
    def __init__(self, State state):
        self.state, self.cases = state, np.zeros((1, 3))
        self.places = np.zeros(REMEMBERED, np.intc)

    cdef int update(self, Rng* rng) except -1 nogil:
        cdef int row, column, h, k, kind, ngroups = self.state.ngroups
        cdef int64_t size
        cdef double[4] shapes
        if self.cases.shape[0] < <int64_t>ngroups * ngroups:
            with gil:
                self.cases = np.empty((2 * <int64_t>ngroups * ngroups, 3))
        for kind in range(2):
            self.ncases = 0
            for row in range(ngroups):
                h = self.state.slots[row]
                size = self.state.sizes[h]
                if kind == 0:
                    size = size * (size - 1) >> (not self.state.directed)
                    self.add_case(self.state.ties[h, h], size)
                    continue
                for column in range(0 if self.state.directed else row, ngroups):
                    k = self.state.slots[column]
                    if k != h:
                        self.add_case(self.state.ties[h, k], size * self.state.sizes[k])
            self.logs[0] = log(self.state.shapes[2 * kind])
            self.logs[1] = log(self.state.shapes[2 * kind + 1])
            # Together they set how alike the blocks are, and their ratio sets the mean.
            if self.state.learns_a:
                self.slide(rng, 1, self.state.learns_b)
            if self.state.learns_b:
                self.slide(rng, 0, 1)
            shapes[2 * kind], shapes[2 * kind + 1] = exp(self.logs[0]), exp(self.logs[1])
        self.state.set_shapes(shapes)
        return 0

    cdef void add_case(self, int64_t tally, int64_t pairs) noexcept nogil:
        pairs -= hidden_in(tally)
        cdef int64_t ties = ties_in(tally), key = (ties * 31 + pairs) % REMEMBERED
        cdef int place = self.places[key]
        if place >= self.ncases or self.cases[place, 0] != ties or self.cases[place, 1] != pairs:
            place = self.places[key] = self.ncases
            self.cases[place, 0], self.cases[place, 1], self.cases[place, 2] = ties, pairs, 0
            self.ncases += 1
        self.cases[place, 2] += 1

    cdef double density(self, double log_a, double log_b) noexcept nogil:
        if (self.state.learns_a and fabs(log_a) > BOUND) or (
            self.state.learns_b and fabs(log_b) > BOUND
        ):
            return -INFINITY
        cdef double a = exp(log_a), b = exp(log_b), ties, pairs, score
        cdef double total = -(log_a * log_a + log_b * log_b) / (2 * DEVIATION * DEVIATION)
        cdef double of_a = lgamma(a)
        cdef double empty = a * log_b if self.state.law.poisson else lgamma(a + b) - lgamma(b)
        cdef int place
        for place in range(self.ncases):
            ties, pairs = self.cases[place, 0], self.cases[place, 1]
            score = empty + (lgamma(a + ties) - of_a if ties else 0)
            if self.state.law.poisson:
                score -= (a + ties) * log(b + pairs)
            else:
                score += lgamma(b + (pairs - ties)) - lgamma(a + b + pairs)
            total += self.cases[place, 2] * score
        return total

    cdef void slide(self, Rng* rng, double along_a, double along_b) noexcept nogil:
        cdef double level = self.density(self.logs[0], self.logs[1]) + log(uniform(rng))
        cdef double low = -WIDTH * uniform(rng), high = low + WIDTH, step
        for _ in range(MOST_SHRINKINGS):
            step = low + (high - low) * uniform(rng)
            if self.density(self.logs[0] + step * along_a, self.logs[1] + step * along_b) > level:
                self.logs[0] += step * along_a
                self.logs[1] += step * along_b
                return
            if step < 0:
                low = step
            else:
                high = step
