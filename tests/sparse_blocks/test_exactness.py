"""The kernels against closed forms and enumeration."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp
from support.enumeration import all_partitions
from support.sparse_blocks import ExactBaseline, ties_of, total_mass_density

from erpm.blockmodels.consensus import agreement, consensus
from erpm.blockmodels.sparse import DCSBM, PoissonIRM
from erpm.blockmodels.start import _Blocks
from erpm.runtime.montecarlo import error_of_mean
from erpm_ext.sparse_blocks.baseline import BaselineChain
from erpm_ext.stop import Stop

COUNTS = np.array([[0, 3, 0, 0], [1, 0, 1, 0], [0, 0, 0, 2], [0, 2, 0, 0]])


@pytest.mark.parametrize("t", [0.3, 2.0, 6.0])
def test_the_mass_is_inverse_gaussian_at_sigma_one_half(t):
    alpha, tau = 2.0, 1.5
    shape = 2 * alpha**2
    truth = t * stats.invgauss.pdf(t, alpha / np.sqrt(tau) / shape, scale=shape)
    assert total_mass_density(np.log(t), alpha, 0.5, tau) == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize("t", [0.05, 2.0, 6.0])
def test_the_mass_is_gamma_as_sigma_vanishes(t):
    truth = t * stats.gamma.pdf(t, 3.0, scale=1 / 1.5)
    assert total_mass_density(np.log(t), 3.0, 1e-6, 1.5) == pytest.approx(truth, rel=1e-4)


def chain_with_rate(rate, binary, n=60):
    """All pairs above the diagonal are tied, and those below it unobserved."""
    ties = ties_of(np.full((n, n), 2), np.tri(n, dtype=bool), True, binary)
    chain = BaselineChain(ties, np.zeros(n, dtype=int), np.ones((3, 2)), 1, 1, True, False)
    np.asarray(chain.rates)[:] = rate
    return chain


@pytest.mark.parametrize("rate", [0.05, 2.5, 10.0, 400.0])
def test_imputed_counts_are_poisson(rate):
    chain, draws = chain_with_rate(rate, True), []
    for _ in range(30):
        chain.draw_counts()
        draws.append(np.array(chain.counts).reshape(2, -1))
    law, rng = stats.poisson(rate), np.random.default_rng(0)
    for counts, floor in zip(np.hstack(draws), (law.pmf(0), 0), strict=True):
        uniform = law.cdf(counts) - rng.random(len(counts)) * law.pmf(counts)
        assert stats.kstest((uniform - floor) / (1 - floor), "uniform").pvalue > 0.001


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("binary", [False, True])
def test_the_loglike_is_that_of_the_observed_pairs(directed, binary):
    hidden = np.zeros((4, 4), dtype=bool)
    hidden[0, 2] = hidden[2, 3] = True
    ties = ties_of(COUNTS, hidden, directed, binary)
    chain = BaselineChain(ties, np.array([0, 0, 1, 1]), np.ones((4, 2)), 1, 4, False, True)
    chain.run(np.empty((5, 6)), Stop())
    weights = np.asarray(chain.weights)
    means = np.asarray(chain.rates)[np.ix_(chain.labels, chain.labels)]
    means = means * np.outer(weights[0], weights[-1])
    terms = stats.poisson.logpmf(COUNTS, means)
    if binary:
        terms = np.where(COUNTS > 0, stats.poisson.logsf(0, means), -means)
    pairs = ~np.eye(4, dtype=bool) if directed else ~np.tri(4, dtype=bool)
    assert chain.loglike == pytest.approx(terms[pairs & ~hidden].sum())


@pytest.mark.parametrize(
    "exact",
    [
        ExactBaseline(False, None, 0.8),
        ExactBaseline(True, 2, 0.8),
        ExactBaseline(True, None, None),
        ExactBaseline(False, 3, None),
    ],
    ids=repr,
)
def test_baselines_match_enumeration(exact):
    observed = COUNTS if exact.directed else np.triu(COUNTS)
    loops = np.array(list(itertools.product(range(9), repeat=4)))
    counts = observed + loops[:, :, None] * np.eye(4)
    partitions = all_partitions(4)
    logs = np.array([logsumexp(exact.log_joint(counts, labels)) for labels in partitions])
    truth = np.exp(logs - logsumexp(logs))

    model = (DCSBM if exact.gamma else PoissonIRM)(
        observed if exact.directed else observed + observed.T,
        nblocks=exact.nblocks,
        family="poisson",
        directed=exact.directed,
        priors=exact.priors(),
    )
    labels = model.fit(draws=1000, thin=5, burnin=100, chains=1, seed=2).labels
    visits = (labels[:, None] == partitions).all(axis=2).astype(float)
    errors = np.maximum(error_of_mean(visits[None]), np.sqrt(truth / len(labels)))
    assert (np.abs(visits.mean(axis=0) - truth) <= 4 * errors).all()


@pytest.mark.parametrize("exact", [ExactBaseline(False, None, 0.8), ExactBaseline(True, None, 2.0)])
def test_the_search_scores_and_merges_by_the_posterior(exact):
    counts = np.random.default_rng(3).poisson(1, (8, 8)) * (1 - np.eye(8))
    counts = counts if exact.directed else np.triu(counts)
    ties = ties_of(counts, np.zeros((8, 8), dtype=bool), exact.directed, False)
    parameters = np.array([exact.shape, exact.rate, exact.concentration, exact.gamma])
    labels = np.array([0, 0, 1, 1, 1, 2, 3, 3])
    merges = [row[labels] for row in all_partitions(4) if row.max() == 2]
    truth = np.array([exact.log_joint(counts[None], each)[0] for each in merges])
    scores = np.array([_Blocks(ties, each, parameters).score() for each in merges])
    assert scores - scores[0] == pytest.approx(truth - truth[0])
    assert (_Blocks(ties, labels, parameters).merged(3)[labels] == merges[truth.argmax()]).all()


def test_the_consensus_sees_through_noise_and_renamed_blocks():
    rng = np.random.default_rng(0)
    truth = np.repeat([0, 1, 2], [40, 30, 20])
    noisy = np.where(rng.random((300, 90)) < 0.6, truth, rng.integers(3, size=(300, 90)))
    draws = np.array([rng.permutation(3)[row] for row in noisy])
    assert (consensus(draws) == truth).all()
    assert agreement(draws, truth) == pytest.approx(np.eye(3)[noisy].mean(axis=0))
