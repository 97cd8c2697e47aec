"""The collapsed sampler of the random-measure block model.

Each block has an intensity alpha, the summed weight s of its nodes, the mass t of its atoms that
have no tie, and Zolotarev's angle. These and the parameters of the process are slice sampled with
the rates and the single weights integrated out. The sweep then draws each node's block and weight
together, with its self-ties integrated out, which makes the weight conjugate.
"""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, fmax, lgamma, log, sqrt

from erpm_ext.normal_gamma cimport gamma
from erpm_ext.sparse_blocks.chain cimport (
    CONCENTRATION,
    LAMBDA_A,
    LAMBDA_B,
    SHARED_PARAMETERS,
    BlockChain,
)
from erpm_ext.sparse_blocks.stable cimport log_expit, log_exponential, log_mass_density

cdef enum:
    SIGMA = SHARED_PARAMETERS
    TAU
    ALPHA  # a row of `priors` only: `position` has each block's own
    FIRST_BLOCK = ALPHA

cdef enum:
    INTENSITY, SEEN, UNSEEN, ANGLE, PER_BLOCK

# The parts of the density that a move can change. A block's number is a part too.
cdef enum:
    WHOLE = -1
    TILES = -2
    SHARES = -3

cdef enum:
    SMALL_DEGREES = 256

# Past this logit, sigma is within 2e-7 of 0 or 1 and the mass density loses its digits.
cdef double SIGMA_BOUND = 15.5
# In an empty block with less intensity than this, t is all but an untilted stable variable.
cdef double LOG_FAINT = log(0.01)


def mass_density(double log_t, double angle, double alpha, double sigma, double tau):
    """The joint density of the logarithm of a total mass and the logit of its angle over pi."""
    return exp(log_mass_density(log_t, angle, log(alpha), sigma, log(tau)))


cdef class MeasureChain(BlockChain):
    # Lines along which all blocks move at once. Columns: logit sigma, and the logarithms of tau,
    # lambda_b, alpha, s and t.
    cdef public double[:, ::1] lines
    cdef double[::1] levels, repeats  # the distinct degrees, and how many nodes have each
    cdef int nlevels
    cdef double cached_sigma, cached_factorials
    cdef double[::1] ends  # of ties, by block
    cdef double[::1] held  # log E of the blocks whose t follows a move, which are `carried`
    cdef unsigned char[::1] carried

    def __init__(self, ties, labels, priors, seed, int nblocks):
        super().__init__(ties, labels, priors, seed, nblocks, FIRST_BLOCK + PER_BLOCK * nblocks, 1)
        self.fixed_rate = nblocks == 1
        self.lines = np.zeros((0, 6))
        self.levels, self.repeats = np.zeros((2, self.n + SMALL_DEGREES))
        self.ends, self.held = np.zeros((2, nblocks))
        self.carried = np.zeros(nblocks, dtype=np.uint8)

    def log_density(self):
        """The log density of counts, blocks and `position`, less the counts' log factorials.

        The priors lack their constants.
        """
        self.tally()
        self.tally_degrees()
        return self.density(WHOLE)

    def settle(self, int rounds):
        """Update the continuous parameters alone, so that they come to suit the first blocks."""
        with nogil:
            self.tally()
            self.tally_degrees()
            for _ in range(rounds):
                self.update_parameters()

    cdef inline double* block(self, int number) noexcept nogil:
        return &self.position[FIRST_BLOCK + PER_BLOCK * number]

    cdef inline double sigma(self) noexcept nogil:
        return 1.0 / (1.0 + exp(-self.position[SIGMA]))

    cdef inline double degree(self, int node) noexcept nogil:
        return self.degrees[0, node] + (self.degrees[1, node] if self.sides == 2 else 0.0)

    cdef double total(self, int variable) noexcept nogil:
        cdef double result = 0.0
        cdef int number
        for number in range(self.nblocks):
            if variable != SEEN or self.sizes[number] > 0:
                result += exp(self.block(number)[variable])
        return result

    cdef void record(self, double* row) noexcept nogil:
        cdef int parameter
        for parameter in range(FIRST_BLOCK):
            row[parameter] = exp(self.position[parameter])
        row[SIGMA] = self.sigma()
        row[ALPHA] = self.total(INTENSITY)
        row[ALPHA + 1] = self.total(SEEN)
        row[ALPHA + 2] = self.total(UNSEEN)

    cdef void update(self) noexcept nogil:
        self.tally_degrees()
        self.update_parameters()
        self.draw_weights()
        self.draw_rates()
        self.sweep()

    cdef void tally_degrees(self) noexcept nogil:
        cdef double[SMALL_DEGREES] histogram
        cdef double degree
        cdef int node, k
        for k in range(SMALL_DEGREES):
            histogram[k] = 0.0
        self.ends[:] = 0.0
        self.nlevels = 0
        for node in range(self.n):
            degree = self.degree(node)
            self.ends[self.labels[node]] += degree
            if degree < SMALL_DEGREES:
                histogram[<int>degree] += 1.0
            else:
                self.levels[self.nlevels], self.repeats[self.nlevels] = degree, 1.0
                self.nlevels += 1
        for k in range(2, SMALL_DEGREES):
            if histogram[k] > 0.0:
                self.levels[self.nlevels], self.repeats[self.nlevels] = k, histogram[k]
                self.nlevels += 1
        self.cached_sigma = -1.0
        for k in range(self.nblocks):
            self.set_mass(k)

    cdef inline void set_mass(self, int number) noexcept nogil:
        cdef double* x = self.block(number)
        self.masses[number] = exp(x[UNSEEN]) + (exp(x[SEEN]) if self.sizes[number] > 0 else 0.0)

    cdef double rising_factorials(self, double sigma) noexcept nogil:
        cdef double first
        cdef int k
        if sigma != self.cached_sigma:
            self.cached_sigma, self.cached_factorials, first = sigma, 0.0, lgamma(1.0 - sigma)
            for k in range(self.nlevels):
                self.cached_factorials += self.repeats[k] * (lgamma(self.levels[k] - sigma) - first)
        return self.cached_factorials

    cdef double block_density(self, int number, double sigma) noexcept nogil:
        """One block's own factor. This also brings its mass up to date."""
        cdef double* x = self.block(number)
        cdef double shape = self.ends[number] - self.sizes[number] * sigma, result = 0.0
        if self.carried[number]:
            x[UNSEEN] = log_exponential(0.0, x[ANGLE], x[INTENSITY], sigma) - self.held[number]
            x[UNSEEN] *= (1.0 - sigma) / sigma
            result = -self.position[SIGMA]  # the Jacobian from log t to log E
        self.set_mass(number)
        result += log_mass_density(x[UNSEEN], x[ANGLE], x[INTENSITY], sigma, self.position[TAU])
        if self.sizes[number] > 0:
            result += self.sizes[number] * x[INTENSITY] + shape * x[SEEN]
            result -= exp(self.position[TAU] + x[SEEN]) + lgamma(shape)
        return result

    cdef double share_density(self) noexcept nogil:
        """The prior of the log intensities: a gamma total, split by Dirichlet shares."""
        cdef double concentration = exp(self.position[CONCENTRATION]), alpha = self.total(INTENSITY)
        cdef double each = concentration / self.nblocks, log_alpha = log(alpha)
        cdef double result = self.priors[ALPHA, 0] * log_alpha - self.priors[ALPHA, 1] * alpha
        cdef int number
        if self.nblocks > 1:
            result += lgamma(concentration) - self.nblocks * lgamma(each)
            for number in range(self.nblocks):
                result += each * (self.block(number)[INTENSITY] - log_alpha)
        return result

    cdef double exposure_density(self, int a) noexcept nogil:
        """The part of the tiles' density that depends on one block's mass."""
        cdef double shape = exp(self.position[LAMBDA_A]), scale = exp(self.position[LAMBDA_B])
        cdef double result = 0.0, count
        cdef int b
        if self.fixed_rate:
            return -self.masses[0] * self.masses[0]
        for b in range(self.nblocks):
            count = shape + self.tiles[a, b]
            if self.sides == 2 and a != b:
                count += shape + self.tiles[b, a]
            result -= count * log(scale + self.exposure(a, b))
        return result

    cdef double density(self, int part) noexcept nogil:
        cdef double sigma = self.sigma(), result
        cdef int number
        if part == SHARES:
            return self.log_prior(CONCENTRATION) + self.share_density()
        if part == TILES:
            return self.log_prior(LAMBDA_A) + self.log_prior(LAMBDA_B) + self.tile_density()
        if part != WHOLE:
            result = self.block_density(part, sigma)
            return result + self.exposure_density(part) + self.share_density()
        if fabs(self.position[SIGMA]) > SIGMA_BOUND:
            return -INFINITY
        result = self.log_prior(TAU) + self.share_density() + self.rising_factorials(sigma)
        result += self.priors[SIGMA, 0] * log_expit(self.position[SIGMA])
        result += self.priors[SIGMA, 1] * log_expit(-self.position[SIGMA])
        for number in range(self.nblocks):
            result += self.block_density(number, sigma)
        return result + (self.exposure_density(0) if self.fixed_rate else self.density(TILES))

    cdef void carry(self, int number) noexcept nogil:
        """Hold a block's E during the next moves, and let its t follow."""
        cdef double* x = self.block(number)
        self.carried[number] = True
        self.held[number] = log_exponential(x[UNSEEN], x[ANGLE], x[INTENSITY], self.sigma())

    cdef void update_block(self, int number) noexcept nogil:
        cdef int first = FIRST_BLOCK + PER_BLOCK * number, variable
        cdef double width = 4.0 / sqrt(1.0 + self.sizes[number]), sigma = self.sigma()
        self.aim(first + ANGLE, 3.0)
        self.slide(number)
        if self.sizes[number] == 0:
            self.aim(first + UNSEEN, 2.0 + 2.0 / fmax(sigma, exp(self.block(number)[INTENSITY])))
            self.slide(number)
            self.carry(number)
            self.aim(first + INTENSITY, 2.0 + self.nblocks / exp(self.position[CONCENTRATION]))
            self.slide(number)
            self.carried[number] = False
        else:
            self.aim(first + SEEN, width)
            self.slide(number)
            self.aim(first + UNSEEN, 2.0 * width)
            self.slide(number)
            for variable in range(SEEN, UNSEEN + 1):
                self.aim(first + variable, width)
            self.slide(number)
        self.aim(first + INTENSITY, width)
        self.slide(number)
        self.aim(first + INTENSITY, width)
        self.aim(first + UNSEEN, width)
        self.slide(number)

    cdef void move_all(
        self, double sigma, double tau, double lambda_b, double alpha, double seen, double unseen
    ) noexcept nogil:
        cdef int number, first
        self.aim(SIGMA, sigma)
        self.aim(TAU, tau)
        if not self.fixed_rate:
            self.aim(LAMBDA_B, lambda_b)
        for number in range(self.nblocks):
            first = FIRST_BLOCK + PER_BLOCK * number
            if self.sizes[number] > 0:
                self.aim(first + INTENSITY, alpha)
                self.aim(first + SEEN, seen)
            elif self.block(number)[INTENSITY] < LOG_FAINT:
                self.carry(number)
                continue
            self.aim(first + UNSEEN, unseen)
        self.slide(WHOLE)
        self.carried[:] = False

    cdef void update_parameters(self) noexcept nogil:
        cdef double width = 4.0 / sqrt(1.0 + self.n)
        cdef double* line
        cdef int number
        for number in range(self.nblocks):
            self.update_block(number)
        self.move_all(1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        self.move_all(0.0, width, 0.0, 0.0, 0.0, 0.0)
        if self.fixed_rate:
            self.move_all(0.0, width, 0.0, width, 0.0, 0.0)
        else:
            # Larger weights and smaller rates give the same network: only the priors resist.
            self.move_all(0.0, -1.0, 2.0, self.sigma(), 1.0, 1.0)
            for number in range(SHARED_PARAMETERS):
                self.aim(number, 1.0)
                self.slide(SHARES if number == CONCENTRATION else TILES)
        for number in range(self.lines.shape[0]):
            line = &self.lines[number, 0]
            self.move_all(line[0], line[1], line[2], line[3], line[4], line[5])

    cdef void draw_weights(self) noexcept nogil:
        """Split each block's s among its nodes, by a Dirichlet draw."""
        cdef double sigma = self.sigma()
        cdef int node, number
        self.weight_sums[0, :] = 0.0
        for node in range(self.n):
            self.weights[0, node] = gamma(&self.rng, self.degree(node) - sigma) + 1e-300
            self.weight_sums[0, self.labels[node]] += self.weights[0, node]
        for node in range(self.n):
            number = self.labels[node]
            self.weights[0, node] /= self.weight_sums[0, number]
            self.weights[0, node] *= exp(self.block(number)[SEEN])

    cdef void sweep(self) noexcept nogil:
        cdef double sigma = self.sigma(), tau = exp(self.position[TAU]), shape, weight
        cdef int node, number
        self.weight_sums[0, :] = 0.0
        for node in range(self.n):
            if self.stop.flag:
                return
            self.sizes[self.labels[node]] -= 1
            self.shift_mass(self.labels[node], -self.weights[0, node])
            self.score_ties(node)
            shape = self.degree(node) - 2.0 * self.self_counts[node] - sigma
            for number in range(self.nblocks):
                self.scores[number] += self.block(number)[INTENSITY]
                self.scores[number] -= shape * log(tau + fmax(self.pressures[number], 0.0))
            number = self.choose(self.nblocks)
            weight = gamma(&self.rng, shape) / (tau + fmax(self.pressures[number], 0.0)) + 1e-150
            self.labels[node], self.weights[0, node] = number, weight
            self.sizes[number] += 1
            self.weight_sums[0, number] += weight
            self.shift_mass(number, weight)
        for number in range(self.nblocks):
            if self.sizes[number] > 0:
                self.block(number)[SEEN] = log(self.weight_sums[0, number])
