"""The conjugate laws of the ties in one block, given its total of ties and its number of pairs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln, digamma, gammaln

from erpm.runtime.arrays import Floats

_RAREST_GAP = 1e-7  # a simulated block that is fuller than this costs time and shows nothing


def trigamma(x: Floats) -> Floats:
    """Return the trigamma function to nine digits, many times faster than SciPy's polygamma."""
    far = 1 / (x + 8)
    series = 1 / 6 + far**2 * (-1 / 30 + far**2 * (1 / 42 - far**2 / 30))
    return sum(1 / (x + step) ** 2 for step in range(8)) + far + far**2 * (0.5 + far * series)


@dataclass(frozen=True)
class Bernoulli:
    """Ties are present or absent, with a Beta(a, b) prior on each block's probability."""

    a: Any  # a number, or an array with one for each block
    b: Any

    def __str__(self) -> str:
        return f"Beta({self.a:g}, {self.b:g})"

    def score(self, ties: Any, pairs: Any) -> Floats:
        """Return the log marginal likelihood of a block."""
        return betaln(self.a + ties, self.b + (pairs - ties)) - betaln(self.a, self.b)

    def mean(self, ties: Any, pairs: Any) -> Floats:
        """Return the posterior mean of one pair's tie."""
        return (self.a + ties) / (self.a + self.b + pairs)

    def likeliest(self, ties: Any, pairs: Any) -> Floats:
        """Return the most probable value of one pair's tie."""
        return (self.mean(ties, pairs) > 0.5).astype(float)

    def pointwise(self, value: Any, ties: Any, pairs: Any) -> tuple[Floats, Floats, Floats]:
        """Return the posterior means of p(value), of its log, and of its squared log."""
        own = np.where(value, self.a + ties, self.b + (pairs - ties))
        total = self.a + self.b + pairs
        mean_log = digamma(own) - digamma(total)
        return own / total, mean_log, mean_log**2 + trigamma(own) - trigamma(total)

    def pair_table(self, counts: Floats) -> Floats:
        """Return the kernel's table by number of pairs."""
        return gammaln(self.a + self.b + counts)

    def draw_rates(self, ties: Any, pairs: Any, rng: np.random.Generator) -> Floats:
        """Draw each block's probability, as the mean of a count that is positive as often."""
        gaps = rng.beta(self.b + (pairs - ties), self.a + ties)
        return -np.log(np.maximum(gaps, _RAREST_GAP))


@dataclass(frozen=True)
class Poisson:
    """Ties are counts, with a Gamma prior of shape a and rate b on each block's mean."""

    a: Any
    b: Any

    def __str__(self) -> str:
        return f"Gamma({self.a:g}, rate {self.b:g})"

    def score(self, ties: Any, pairs: Any) -> Floats:
        """Return the log marginal likelihood of a block, without the factorials of its counts."""
        gammas = gammaln(self.a + ties) - gammaln(self.a)
        return gammas + self.a * np.log(self.b) - (self.a + ties) * np.log(self.b + pairs)

    def mean(self, ties: Any, pairs: Any) -> Floats:
        """Return the posterior mean of one pair's tie."""
        return (self.a + ties) / (self.b + pairs)

    def likeliest(self, ties: Any, pairs: Any) -> Floats:
        """Return the most probable value of one pair's tie, which is negative binomial."""
        return np.floor(np.maximum(self.a + ties - 1, 0) / (self.b + pairs))

    def pointwise(self, value: Any, ties: Any, pairs: Any) -> tuple[Floats, Floats, Floats]:
        """Return the posterior means of p(value), of its log, and of its squared log."""
        shape, rate, factorial = self.a + ties, self.b + pairs, gammaln(value + 1)
        log_mean = gammaln(shape + value) - gammaln(shape) - factorial
        log_mean -= shape * np.log1p(1 / rate) + value * np.log1p(rate)
        mean_log = value * (digamma(shape) - np.log(rate)) - shape / rate - factorial
        variance = value * (value * trigamma(shape) - 2 / rate) + shape / rate**2
        return np.exp(log_mean), mean_log, mean_log**2 + variance

    def pair_table(self, counts: Floats) -> Floats:
        """Return the kernel's table by number of pairs."""
        return np.log(self.b + counts)

    def draw_rates(self, ties: Any, pairs: Any, rng: np.random.Generator) -> Floats:
        """Draw each block's mean."""
        return rng.gamma(self.a + ties, 1 / (self.b + pairs))


Family = Bernoulli | Poisson
FAMILIES: dict[str, type[Family]] = {"bernoulli": Bernoulli, "poisson": Poisson}


def of_blocks(laws: Family, blocks: Any) -> Family:
    """Return the laws at some places of their flattened tables."""
    return type(laws)(*(np.take(x, blocks) if np.ndim(x) else x for x in (laws.a, laws.b)))
