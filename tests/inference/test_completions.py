"""Sums and chains over the places of actors of unknown group, against enumeration."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from support import examples
from support.enumeration import allowed_partitions, partition_keys

import erpm
from erpm.engine.chains import Budget
from erpm.engine.completions import Completions, log_count
from erpm.engine.exact import completion_model
from erpm.engine.starts import usual_starts
from erpm.engine.taper import log_weights
from erpm.fitted import model_in
from erpm.runtime.montecarlo import error_of_mean

SUMS = "ngroups + same(sex) + tie(acq) + range(score) + diff(age, norm='size')"
THETA = np.array([0.4, 0.5, 0.9, -0.6, -0.05])
CASES = [
    ("AAB?????", {}),
    ("A??????B", {"min_size": 2}),
    ("A???????", {"min_size": 2, "max_size": 3}),
    ("AA??????", {"min_size": 3}),
    ("A?B???C?", {"min_size": 2, "max_size": 2}),
    ("AB??A???", {"min_groups": 3, "max_groups": 4, "max_size": 4}),
]


def build(reported, limits, terms=SUMS):
    """The compiled model, and the statistics of every partition that agrees with the reports."""
    team = [None if letter == "?" else letter for letter in reported]
    data = examples.actors()[:8].assign(team=team)
    networks = {"acq": examples.matrices()["acq"][:8, :8]}
    model = erpm.ERPM(f"team ~ {terms}", data, networks=networks, missing="model", **limits)
    compiled, known = model_in(model).compiled, data["team"].notna().to_numpy()
    labels = allowed_partitions(8, **limits)
    agrees = partition_keys(labels[:, known]) == partition_keys(data["team"].factorize()[0][known])
    return compiled, compiled.statistics(labels[agrees])


def assert_chains_match(compiled, statistics, theta):
    rng = np.random.default_rng(1)
    chains = Completions(compiled, usual_starts(compiled.design.layout, 4, rng), rng, Budget())
    draws = chains.run(theta, 5000, burnin=50, thin=2).statistics
    chances = softmax(log_weights(statistics, theta))
    for power in (1, 2):
        gaps = (draws**power).mean(axis=(0, 1)) - chances @ statistics**power
        assert (np.abs(gaps) <= 4 * error_of_mean(draws**power) + 1e-9).all()
    assert compiled.statistics(chains.labels) == pytest.approx(draws[:, -1])
    assert chains.block_means[0] == pytest.approx(draws.mean(axis=(0, 1)))


@pytest.mark.parametrize(("reported", "limits"), CASES)
def test_counts_sums_and_chains_match_enumeration(reported, limits):
    compiled, statistics = build(reported, limits)
    assert log_count(compiled.design) == pytest.approx(np.log(len(statistics)))
    constant, mean, cov = completion_model(compiled).moments(THETA)
    chances = softmax(statistics @ THETA)
    assert constant == pytest.approx(logsumexp(statistics @ THETA))
    assert mean == pytest.approx(chances @ statistics)
    assert cov == pytest.approx(np.cov(statistics.T, aweights=chances, ddof=0), abs=1e-9)
    assert_chains_match(compiled, statistics, THETA)


def test_chains_follow_terms_that_are_not_sums():
    compiled, statistics = build("AAB?????", {}, "meansqsize + prodsizes + same(sex, lam=2)")
    assert_chains_match(compiled, statistics, np.array([0.1, -0.05, 0.4]))


def test_chains_leave_what_is_forbidden():
    compiled, statistics = build("A?B?????", {}, "ngroups + tie(acq)")
    assert_chains_match(compiled, statistics, np.array([-0.5, -np.inf]))
