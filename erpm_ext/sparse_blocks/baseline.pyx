"""The sampler of the degree-corrected block model and of the Poisson relational model.

A block's mass is its number of members, and the weights of its members sum to that. The sweep
integrates out the weights, and the rates of a block that a node would have to itself.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp, lgamma, log

from erpm_ext.normal_gamma cimport gamma
from erpm_ext.sparse_blocks.chain cimport (
    CONCENTRATION,
    LAMBDA_A,
    LAMBDA_B,
    SHARED_PARAMETERS,
    BlockChain,
)

cdef enum:
    GAMMA = SHARED_PARAMETERS

cdef enum:
    SMALL_DEGREES = 64


cdef inline double shifted_log_gamma(const double* table, double x, double count) noexcept nogil:
    return table[<int>count] if count < SMALL_DEGREES else lgamma(x + count)


@cython.final
cdef class BaselineChain(BlockChain):
    cdef bint corrected, finite
    cdef int capacity
    cdef readonly double entropy  # summed over the last sweep's choices
    cdef double spread  # gamma, the Dirichlet parameter of the weights
    cdef double shape, log_lone_exposure  # of a rate's prior, and of a lone node's own tile
    cdef double[SMALL_DEGREES] shape_gammas, spread_gammas  # log Gamma of each, plus a count
    cdef double[::1] log_sizes, log_gammas, log_attractions, log_exposures  # by size of block
    # What a block's factor gains from a node, by degree, is kept while the block has one stamp.
    cdef double[:, :, ::1] join_terms
    cdef long long[:, :, ::1] join_stamps
    cdef long long[::1] stamps
    cdef long long last_stamp
    cdef int[::1] renumbered

    def __init__(self, ties, labels, priors, seed, int capacity, bint finite, bint corrected):
        rows = 2 if corrected and ties.directed else 1
        super().__init__(ties, labels, priors, seed, capacity, GAMMA + corrected, rows)
        self.capacity, self.finite, self.corrected = capacity, finite, corrected
        self.log_sizes = np.log(np.arange(self.n + 2).clip(1))
        self.log_gammas = np.zeros(self.n + 2)
        self.log_attractions, self.log_exposures = np.zeros((2, self.n + 2))
        self.join_terms = np.zeros((self.sides, SMALL_DEGREES, capacity))
        self.join_stamps = np.zeros((self.sides, SMALL_DEGREES, capacity), np.longlong)
        self.stamps = np.zeros(capacity, np.longlong)
        self.renumbered = np.zeros(capacity, dtype=np.intc)
        self.nblocks = np.max(labels) + 1
        if not np.bincount(labels).all():
            raise ValueError("The blocks must be numbered from 0 without gaps.")

    cdef void record(self, double* row) noexcept nogil:
        cdef int parameter
        for parameter in range(self.position.shape[0]):
            row[parameter] = exp(self.position[parameter])

    cdef void update(self) noexcept nogil:
        cdef int block, parameter
        for block in range(self.nblocks):
            self.masses[block] = self.sizes[block]
        for parameter in range(self.position.shape[0]):
            self.aim(parameter, 1.0)
            self.slide(parameter)
        self.draw_rates()
        self.sweep()
        self.close_gaps()
        if self.corrected:
            self.draw_weights()

    cdef double density(self, int part) noexcept nogil:
        if part == CONCENTRATION:
            return self.log_prior(part) + self.partition_density()
        if part == GAMMA:
            return self.log_prior(part) + self.degree_density()
        return self.log_prior(part) + self.tile_density()

    cdef double share(self) noexcept nogil:
        """Each block's part of the concentration; none in the Chinese restaurant process."""
        return exp(self.position[CONCENTRATION]) / self.capacity if self.finite else 0.0

    cdef double partition_density(self) noexcept nogil:
        cdef double concentration = exp(self.position[CONCENTRATION]), share = self.share()
        cdef double total = lgamma(concentration) - lgamma(concentration + self.n)
        cdef int block
        for block in range(self.nblocks):
            total += self.position[CONCENTRATION]
            total += lgamma(share + self.sizes[block]) - lgamma(share + 1.0)
        return total

    cdef double degree_density(self) noexcept nogil:
        cdef double spread = exp(self.position[GAMMA]), total = 0.0, whole
        cdef double[SMALL_DEGREES] small  # most degrees are small, and many are equal
        cdef int side, node, block, k
        for k in range(SMALL_DEGREES):
            small[k] = lgamma(spread + k)
        for side in range(self.sides):
            for node in range(self.n):
                total += shifted_log_gamma(small, spread, self.degrees[side, node]) - small[0]
            for block in range(self.nblocks):
                whole = spread * self.sizes[block]
                total += lgamma(whole) - lgamma(whole + self.block_degrees[side, block])
        return total

    cdef double join_term(self, int block, int side, double degree) noexcept nogil:
        """The change in a block's factor, with its weights integrated out, if a node joins."""
        cdef int size = self.sizes[block]
        cdef double ends = self.block_degrees[side, block]
        return (
            (ends + degree) * self.log_sizes[size + 1] - ends * self.log_sizes[size]
            + (self.log_gammas[size + 1] - self.log_gammas[size])
            + (lgamma(self.spread * size + ends) - lgamma(self.spread * (size + 1) + ends + degree))
        )

    cdef void score_degrees(self, int node, int origin) noexcept nogil:
        cdef int side, block, place
        cdef double degree
        for side in range(self.sides):
            degree = self.degrees[side, node]
            place = <int>degree if degree < SMALL_DEGREES else -1
            for block in range(self.nblocks):
                if self.sizes[block] == 0:
                    continue
                if place < 0 or block == origin:
                    self.scores[block] += self.join_term(block, side, degree)
                    continue
                if self.join_stamps[side, place, block] != self.stamps[block]:
                    self.join_stamps[side, place, block] = self.stamps[block]
                    self.join_terms[side, place, block] = self.join_term(block, side, degree)
                self.scores[block] += self.join_terms[side, place, block]

    cdef void stamp(self, int block) noexcept nogil:
        self.last_stamp += 1
        self.stamps[block] = self.last_stamp

    cdef void move(self, int node, int block, int change) noexcept nogil:
        cdef int side
        self.sizes[block] += change
        for side in range(self.sides):
            self.block_degrees[side, block] += change * self.degrees[side, node]
        self.shift_mass(block, change)

    cdef double score_alone(self, int node) noexcept nogil:
        """The log probability of a node's counts in a block of its own, whatever its rates."""
        cdef double shape = self.shape, constant = shape * self.position[LAMBDA_B]
        cdef double log_gamma = self.shape_gammas[0]
        cdef double count = self.self_counts[node], total, log_exposure
        cdef int side, block
        total = constant + shifted_log_gamma(self.shape_gammas, shape, count) - log_gamma
        total -= (shape + count) * self.log_lone_exposure
        for block in range(self.nblocks):
            if self.sizes[block] > 0:
                log_exposure = self.log_exposures[self.sizes[block]]
                for side in range(self.sides):
                    count = self.towards[side, block]
                    total += constant - (shape + count) * log_exposure
                    if count > 0.0:
                        total += shifted_log_gamma(self.shape_gammas, shape, count) - log_gamma
        if self.corrected:
            for side in range(self.sides):
                total += self.log_gammas[1] - shifted_log_gamma(
                    self.spread_gammas, self.spread, self.degrees[side, node]
                )
        return total

    cdef int open_block(self, int node) noexcept nogil:
        """Find an empty block for a node, and draw its rates given that node's counts."""
        cdef int other, block = 0
        while block < self.nblocks and self.sizes[block] > 0:
            block += 1
        if block == self.nblocks:
            self.nblocks += 1
        self.masses[block] = self.pressures[block] = 0.0
        for other in range(self.nblocks):
            if other == block:
                self.draw_rate(block, block, self.self_counts[node], self.self_share)
                continue
            self.draw_rate(block, other, self.towards[0, other], self.sizes[other])
            if self.sides == 2:
                self.draw_rate(other, block, self.towards[1, other], self.sizes[other])
            self.pressures[block] += self.two_way_rate(block, other) * self.sizes[other]
        return block

    cdef void sweep(self) noexcept nogil:
        cdef double concentration = exp(self.position[CONCENTRATION]), share = self.share()
        cdef double scale = exp(self.position[LAMBDA_B])
        cdef int node, block, origin, size, occupied
        self.spread = exp(self.position[GAMMA]) if self.corrected else 1.0
        self.shape = exp(self.position[LAMBDA_A])
        self.log_lone_exposure = log(scale + self.self_share)
        for size in range(SMALL_DEGREES):
            self.shape_gammas[size] = lgamma(self.shape + size)
            self.spread_gammas[size] = lgamma(self.spread + size)
        for size in range(1, self.n + 1):
            self.log_attractions[size] = log(size + share)
            self.log_exposures[size] = log(scale + size)
            self.log_gammas[size] = lgamma(self.spread * size)
        for block in range(self.nblocks):
            self.stamp(block)
        self.entropy = 0.0
        for node in range(self.n):
            if self.stop.flag:
                return
            origin = self.labels[node]
            self.move(node, origin, -1)
            self.score_ties(node)
            if self.corrected:
                self.score_degrees(node, origin)
            occupied = 0
            for block in range(self.nblocks):
                if self.sizes[block] == 0:
                    self.scores[block] = -INFINITY
                    continue
                occupied += 1
                self.scores[block] += (
                    self.log_attractions[self.sizes[block]]
                    - self.pressures[block]
                    - self.self_share * self.rates[block, block]
                    + self.self_counts[node] * self.log_rates[block, block]
                )
            self.scores[self.nblocks] = -INFINITY
            if occupied < self.capacity:
                self.scores[self.nblocks] = (
                    log(concentration - occupied * share) + self.score_alone(node)
                )
            block = self.choose(self.nblocks + 1)
            self.entropy -= log(self.scores[block])
            if block == self.nblocks:
                block = self.open_block(node)
            self.labels[node] = block
            self.move(node, block, 1)
            if block != origin:
                self.stamp(origin)
                self.stamp(block)

    cdef void close_gaps(self) noexcept nogil:
        """Number the occupied blocks from 0 again. No entry is overwritten before it is read."""
        cdef int node, a, b, occupied = 0
        for a in range(self.nblocks):
            self.renumbered[a] = occupied if self.sizes[a] > 0 else -1
            occupied += self.sizes[a] > 0
        if occupied == self.nblocks:
            return
        for a in range(self.nblocks):
            if self.renumbered[a] >= 0:
                self.sizes[self.renumbered[a]] = self.sizes[a]
                for b in range(self.nblocks):
                    if self.renumbered[b] >= 0:
                        self.rates[self.renumbered[a], self.renumbered[b]] = self.rates[a, b]
        for node in range(self.n):
            self.labels[node] = self.renumbered[self.labels[node]]
        self.sizes[occupied:] = 0
        self.nblocks = occupied

    cdef void draw_weights(self) noexcept nogil:
        cdef int side, node, block
        cdef double weight
        self.weight_sums[:, :] = 0.0
        for side in range(self.sides):
            for node in range(self.n):
                # The floor keeps a block of isolates from summing to zero.
                weight = gamma(&self.rng, self.spread + self.degrees[side, node]) + 1e-300
                self.weights[side, node] = weight
                self.weight_sums[side, self.labels[node]] += weight
            for node in range(self.n):
                block = self.labels[node]
                self.weights[side, node] *= self.sizes[block] / self.weight_sums[side, block]
