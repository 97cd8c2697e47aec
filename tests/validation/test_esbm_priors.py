"""Learned block priors, and ERPM and ESC priors, against every partition of a few nodes.

Each set of draws is also held against a slightly wrong posterior, which the same test must reject.
"""

import numpy as np
import pytest
from support.block_truth import (
    EIGHT,
    NETWORK_TYPES,
    TEAM_PARAMS,
    TEAM_TERMS,
    exact_posterior,
    small_network,
    team_prior,
)
from support.enumeration import all_partitions, frequencies_pvalue

from erpm import ERPM
from erpm.blockmodels import ESBM
from erpm.descriptives import adjusted_rand_index
from erpm.distributions import ESC, Gnedin

pytestmark = pytest.mark.validation

LEAST_P = 0.001  # a right sampler fails one of these tests about once in a hundred runs
LEARNED = {"a": "auto", "b": "auto"}


def assert_exact(model, thin, right, wrong):
    results = model.fit(draws=3000, burnin=200, thin=thin, seed=2, n_jobs=1)
    pvalue, wrong_pvalue = (
        frequencies_pvalue(results.labels, all_partitions(model.nobs), chances)
        for chances, _ in (right, wrong)
    )
    evidence = results.log_evidence(particles=2048, n_jobs=1)
    error = evidence - right[1]
    print(
        f"p {pvalue:.3f}, against the wrong posterior {wrong_pvalue:.1e}; "
        f"error of the log evidence {error:+.3f}, reported {evidence.mcse:.3f}"
    )
    assert pvalue > LEAST_P > wrong_pvalue
    assert abs(error) < 4.5 * evidence.mcse < 1


@pytest.mark.parametrize(("family", "directed"), NETWORK_TYPES)
def test_learned_block_prior(family, directed):
    ties = small_network(family, directed, 6)
    options = {"family": family, "directed": directed, "unobserved": [(0, 1), (2, 4)], **LEARNED}
    right, wrong = (exact_posterior(ties, Gnedin(0.5), spread=s, **options) for s in (3, 2))
    assert_exact(ESBM(ties, **options), 12, right, wrong)


@pytest.mark.parametrize(
    ("n", "limits", "options"),
    [
        (8, {}, {"a": 3, "b": 3}),
        (8, {"min_size": 2, "max_size": 5}, {"a": 3, "b": 3, "directed": True}),
        (8, {"max_size": 4, "min_groups": 3, "max_groups": 4}, {"family": "poisson"}),
        (6, {"min_size": 2, "max_size": 3}, LEARNED),  # no single move joins 2+2+2 with 3+3
    ],
)
def test_erpm_prior(n, limits, options):
    people = EIGHT[:n]
    ties = small_network(options.get("family", "bernoulli"), "directed" in options, n)
    prior = ERPM(TEAM_TERMS, people, **limits), TEAM_PARAMS
    right, wrong = (
        exact_posterior(ties, team_prior(people, scale * TEAM_PARAMS, **limits), **options)
        for scale in (1, 1.2)
    )
    assert_exact(ESBM(ties, data=people, prior=prior, **options), 8, right, wrong)


def test_esc_prior_with_gaps_in_its_sizes():
    ties, options = small_network("bernoulli", False), {"a": 3, "b": 3}
    prior, other = ESC({2: 0.5, 4: 0.3, 6: 0.2}), ESC({2: 0.45, 4: 0.35, 6: 0.2})
    right, wrong = (exact_posterior(ties, law, **options) for law in (prior, other))
    assert_exact(ESBM(ties, prior=prior, **options), 8, right, wrong)


@pytest.mark.filterwarnings("ignore::erpm.ConvergenceWarning", "ignore::erpm.DataWarning")
def test_an_erpm_prior_finds_teams_that_the_ties_alone_do_not():
    """Twelve teams of four who are alike in age, seen through a noisy network."""
    team, scores = np.arange(48) // 4, {}
    for seed in range(5):
        rng = np.random.default_rng(seed)
        people = {"age": rng.uniform(20, 60, 12)[team] + rng.normal(0, 2, 48)}
        tied = np.triu(rng.random((48, 48)) < np.where(team[:, None] == team, 0.7, 0.04), 1)
        prior = ERPM("~ diff(age)", people, min_size=2, max_size=5), [-0.1]
        for name, options in {
            "default": {},
            "learned": LEARNED,
            "age as an attribute": LEARNED | {"attributes": "~ age"},
            "ERPM": LEARNED | {"prior": prior},
        }.items():
            results = ESBM(tied + tied.T, data=people, **options).fit(
                draws="auto", seed=1, n_jobs=1
            )
            scores.setdefault(name, []).append(adjusted_rand_index(results.partition, team))
    for name, values in scores.items():
        print(f"{name}: mean ARI {np.mean(values):.2f}, {min(values):.2f} to {max(values):.2f}")
    assert min(scores["ERPM"]) > 0.7 > 0.3 > max(scores["default"])
    assert np.mean(scores["ERPM"]) > np.mean(scores["learned"]) + 0.1
