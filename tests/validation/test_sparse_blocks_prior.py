"""The paper's check: small simulated networks against the likelihood, and their total mass."""

import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats
from support.sparse_blocks import ties_of, total_mass_density

from erpm.blockmodels.simulation import draw_measure
from erpm_ext.sparse_blocks.measure import MeasureChain, mass_density

pytestmark = pytest.mark.validation

ALPHA, SIGMA, TAU = 2.0, 0.5, 1.0
NETWORKS = 40_000


def simulate(count, alpha, sigma, tau):
    rng, signatures, masses = np.random.default_rng(1), Counter(), []
    for _ in range(count):
        drawn = draw_measure(np.array([alpha]), sigma, tau, np.ones((1, 1)), True, rng)
        signatures[tuple(sorted(np.bincount(drawn.ends.ravel()).tolist(), reverse=True))] += 1
        masses.append(drawn.weights.sum() + drawn.unseen.sum())
    return signatures, np.array(masses)


@pytest.fixture(scope="module")
def simulated():
    return simulate(NETWORKS, ALPHA, SIGMA, TAU)


def signatures_of(ends, largest):
    if ends == 0:
        yield ()
    for first in range(min(ends, largest), 0, -1):
        yield from ((first, *rest) for rest in signatures_of(ends - first, first))


def probability(signature):
    """The chance of these degrees: the sampler's own density, integrated over s, t and u."""
    n, ends = len(signature), np.repeat(np.arange(len(signature)), signature)
    counts = np.zeros((n, n))
    np.add.at(counts, (ends[::2], ends[1::2]), 1)
    ties = ties_of(counts, np.zeros((n, n), dtype=bool), True, False)
    chain = MeasureChain(ties, np.zeros(n, dtype=int), np.zeros((6, 2)), 0, 1)
    position = np.asarray(chain.position)
    np.asarray(chain.self_counts)[:] = counts.diagonal()
    position[3:6] = np.log([SIGMA / (1 - SIGMA), TAU, ALPHA])
    step, total = 0.2, 0.0
    for log_t in np.arange(-2.4, 2, step):
        over_angles = total_mass_density(log_t, ALPHA, SIGMA, TAU)
        over_angles /= mass_density(log_t, 0, ALPHA, SIGMA, TAU)
        for log_s in np.arange(-12, 2, step) if n else [0]:
            position[6:8] = log_s, log_t
            total += math.exp(chain.log_density()) * over_angles * step * (step if n else 1)
    # The ways to split the ordered ends among nodes, over the orders of the ties.
    alike = [*signature, *Counter(signature).values(), len(ends) // 2]
    return total * math.factorial(len(ends)) / math.prod(map(math.factorial, alike))


def test_frequencies_of_small_networks_match_the_likelihood(simulated):
    signatures = [each for ties in range(5) for each in signatures_of(2 * ties, 2 * ties)]
    assert len(signatures) == 41
    expected = NETWORKS * np.array([probability(each) for each in signatures])
    observed = np.array([simulated[0][each] for each in signatures])
    scores = (observed - expected) / np.sqrt(expected * (1 - expected / NETWORKS))
    test = stats.chisquare(*(np.append(x, NETWORKS - x.sum()) for x in (observed, expected)))
    print(
        f"\n{NETWORKS:,} networks, 41 signatures and the rest: chi-square {test.statistic:.1f}, "
        f"p {test.pvalue:.2f}, largest |z| {np.abs(scores).max():.2f}, "
        f"least expected {expected.min():.0f}"
    )
    assert test.pvalue > 0.001


@pytest.mark.parametrize("law", [(ALPHA, SIGMA, TAU), (1.0, 0.1, 2.0), (0.7, 0.75, 0.5)])
def test_total_mass_matches_its_density(law, simulated):
    masses = simulated[1] if law[0] == ALPHA else simulate(3_000, *law)[1]
    grid = np.linspace(np.log(masses.min()) - 2, np.log(masses.max()) + 1, 600)
    density = np.array([total_mass_density(x, *law) for x in grid])
    cdf = (np.cumsum(density) - density / 2) * (grid[1] - grid[0])
    test = stats.kstest(np.log(masses), lambda x: np.interp(x, grid, cdf))
    print(
        f"\nTotal mass at {law}: {len(masses)} draws, KS {test.statistic:.4f}, p {test.pvalue:.2f}"
    )
    assert cdf[-1] == pytest.approx(1, abs=1e-3)
    assert test.pvalue > 0.001
