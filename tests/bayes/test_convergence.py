"""The diagnostics that all samplers share, against processes whose answers are known."""

import numpy as np
import pytest
from scipy import signal, stats

from erpm.runtime.montecarlo import bulk_ess, rank_rhat, split_rhat, tail_ess


def autoregression(rho, length, seed=0):
    noise = np.random.default_rng(seed).normal(size=(4, length, 1)) * np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], noise, axis=1)


def test_effective_sizes_are_those_of_an_autoregression_on_any_scale():
    draws = autoregression(0.6, 10_000)
    assert bulk_ess(draws) == pytest.approx(40_000 * 0.4 / 1.6, rel=0.1)
    end = stats.norm.ppf(0.05)
    both = [stats.multivariate_normal(cov=[[1, r], [r, 1]]) for r in 0.6 ** np.arange(1, 15)]
    correlations = (np.array([law.cdf([end, end]) for law in both]) - 0.05**2) / (0.05 * 0.95)
    assert tail_ess(draws) == pytest.approx(40_000 / (1 + 2 * correlations.sum()), rel=0.12)
    assert bulk_ess(np.exp(9 * draws)) == pytest.approx(bulk_ess(draws))
    assert rank_rhat(draws) < 1.005


def test_rhat_sees_what_the_classic_one_misses():
    rng = np.random.default_rng(0)
    narrow = rng.normal(size=(4, 1000, 1)) * np.array([1, 1, 1, 0.3])[:, None, None]
    shifted = rng.standard_cauchy(size=(4, 1000, 1)) + np.array([0, 0, 0, 3])[:, None, None]
    for draws in (narrow, shifted):
        assert split_rhat(draws) < 1.01 < 1.05 < rank_rhat(draws)


def test_constant_chains_agree_only_if_they_are_equal():
    equal, apart = np.ones((2, 50, 1)), np.arange(2.0)[:, None, None] * np.ones((2, 50, 1))
    assert (rank_rhat(equal), bulk_ess(equal), tail_ess(equal)) == (1, 100, 100)
    assert rank_rhat(apart) > 100 > 10 > bulk_ess(apart)
