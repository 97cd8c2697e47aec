"""The sampler against full enumeration."""

import numpy as np
import pytest
from support.chains import (
    EXTRAS,
    LINKED,
    SUPPORTS,
    as_if_large,
    check_each_move,
    exact_law,
    one_chain,
    small_model,
)
from support.enumeration import frequencies_pvalue, partition_keys

from erpm import ERPM
from erpm.engine import plan
from erpm.engine.taper import Taper
from erpm.runtime.montecarlo import error_of_mean

LEVEL = 1e-4  # a few hundred tests run at it


@pytest.mark.parametrize("support", SUPPORTS)
def test_each_move_alone_keeps_the_distribution(support):
    n = {"sizes 3-5": 9, "sizes 2-5": 7, "2-3 groups of 2-6": 7}.get(support, 6)
    pvalues = check_each_move(LINKED, n, SUPPORTS[support], 4000)
    assert {"swap", "redraw", "swap by tie(z)", "swap by same(club)"} <= set(pvalues)
    assert min(pvalues.values()) > LEVEL, pvalues


def test_each_move_alone_keeps_the_distribution_with_group_terms():
    pvalues = check_each_move(EXTRAS, 6, {}, 2000)
    assert len(pvalues) >= 12
    assert min(pvalues.values()) > LEVEL, pvalues


@pytest.mark.parametrize("support", ["no limits", "2-3 groups of 2-6"])
def test_each_move_alone_keeps_the_distribution_with_tallies(support):
    with as_if_large():
        pvalues = check_each_move(LINKED, 7 - (support == "no limits"), SUPPORTS[support], 2000)
    assert {"resize", "open/close", "swap by tie(z)", "swap by same(club)"} <= set(pvalues)
    assert min(pvalues.values()) > LEVEL, pvalues


@pytest.mark.parametrize("folded", [0, 20], ids=["tracked", "folded"])
def test_each_sequence_of_transfers_alone_keeps_the_distribution(folded):
    fixed = {"labels": [0, 0, 0, 0, 1, 1, 2], "fix_sizes": True}
    with as_if_large(FOLDED_SIZE=folded):
        pvalues = check_each_move(LINKED, 7, SUPPORTS["sizes 2-5"], 3000, only=["open/close"])
        pvalues |= check_each_move(LINKED, 7, SUPPORTS["3-4 groups"], 3000, only=["resize"])
        pvalues |= check_each_move(
            LINKED, 7, {"sizes": (4, 2, 1)}, 3000, only=["trade sizes"], **fixed
        )
    assert len(pvalues) == 3
    assert min(pvalues.values()) > LEVEL, pvalues


@pytest.mark.parametrize("size", [2, 3])
def test_rotation_alone_keeps_the_distribution(size):
    terms = {"diff(x)": -0.3, "tie(z)": -np.inf, "same(club)": -np.inf if size == 2 else 0.5}
    limits = {"min_size": size, "max_size": size}
    assert check_each_move(terms, 6 + size, limits, 3000, only=["rotate"])["rotate"] > LEVEL


def test_a_taper_couples_the_blocks():
    data = {"x": [0, 1, 3, 4, 0, 2, 2, 5], "room": [0] * 4 + [1] * 4}
    model, theta = ERPM("~ ngroups + diff(x)", data, by="room"), np.array([0.3, 0.1])
    chain = one_chain(model, 1)
    chain.taper = Taper(np.array([4.0, 9.0]), np.array([1.5, 4.0]))
    halves = exact_law(ERPM("~ ngroups", {"x": range(4)}), [0])[0]
    every = np.array([[*one, *other] for one in halves for other in halves])
    statistics = model._compiled.statistics(every)
    weights = np.exp(statistics @ theta - (((statistics - [4, 9]) / [1.5, 4]) ** 2).sum(axis=1))
    draws = chain.run(theta, 10_000, thin=10, keep_labels=True).labels[0]

    def whole(labels):
        second = labels[:, 4:] + labels[:, :4].max(axis=1, keepdims=True) + 1
        return np.hstack([labels[:, :4], second])

    assert frequencies_pvalue(whole(draws), whole(every), weights / weights.sum()) > LEVEL


def test_fixed_counts():
    labels = np.array([0, 0, 0, 1, 1, 2, 2, 3])
    model, theta = small_model(LINKED, 8, labels, fix_counts="sex"), list(LINKED.values())
    partitions, _, chances = exact_law(model, theta, sizes=(3, 2, 2, 1))

    def counts(groups):
        return sorted(zip(np.bincount(groups), np.bincount(groups, np.arange(8) % 2), strict=True))

    kept = np.array([counts(partition) == counts(labels) for partition in partitions])
    draws = model.simulate(theta, 6000, method="mcmc", seed=3, thin=12, n_jobs=1).labels
    assert np.isin(partition_keys(draws), partition_keys(partitions[kept])).all()
    assert frequencies_pvalue(draws, partitions[kept], chances[kept] / chances[kept].sum()) > LEVEL


def mix_pvalue(terms, n, limits, labels=None, **options):
    model, theta = small_model(terms, n, labels, **(options or limits)), list(terms.values())
    draws = model.simulate(theta, 12_000, method="mcmc", seed=3, thin=12, n_jobs=1).labels
    partitions, _, chances = exact_law(model, theta, **limits)
    return frequencies_pvalue(draws, partitions, chances)


@pytest.mark.parametrize("terms", [LINKED, EXTRAS], ids=["links", "extras"])
@pytest.mark.parametrize("support", SUPPORTS)
def test_the_mix_reaches_the_whole_distribution(support, terms):
    assert mix_pvalue(terms, 10 if support == "sizes 3-5" else 8, SUPPORTS[support]) > LEVEL


@pytest.mark.parametrize("kinds", [1, 6, 400])
def test_large_block_layouts_give_the_same_distribution(monkeypatch, kinds):
    monkeypatch.setattr(plan, "SMALL_BLOCK", 0)
    monkeypatch.setattr(plan, "MOST_KINDS", kinds)
    assert mix_pvalue(LINKED, 8, {}) > LEVEL


@pytest.mark.parametrize("support", ["no limits", "sizes 2-5"])
def test_choices_drawn_ahead_give_the_same_distribution(monkeypatch, support):
    monkeypatch.setattr(plan, "CACHED_BLOCK", 0)
    assert mix_pvalue(LINKED, 8, SUPPORTS[support]) > LEVEL


def test_fixed_sizes():
    labels = [0, 0, 0, 1, 1, 2, 2, 3]
    assert mix_pvalue(LINKED, 8, {"sizes": (3, 2, 2, 1)}, labels, fix_sizes=True) > LEVEL


@pytest.mark.parametrize(
    "forbidden", [["isolates"], ["nsize(2)", "nsize(3)"], ["same(club)"], ["allsame(sex)"]], ids=str
)
def test_minus_infinity_forbids(forbidden):
    assert mix_pvalue(LINKED | dict.fromkeys(forbidden, -np.inf), 8, {}) > LEVEL


def test_the_test_notices_a_wrong_distribution():
    model, theta = small_model(LINKED, 8), np.array(list(LINKED.values()))
    draws = model.simulate(1.15 * theta, 12_000, method="mcmc", seed=3, thin=12).labels
    partitions, _, chances = exact_law(model, theta)
    assert frequencies_pvalue(draws, partitions, chances) < LEVEL


@pytest.mark.parametrize(("n", "low", "high"), [(12, 3, 4), (42, 6, 7), (60, 3, 5), (90, 9, 10)])
def test_narrow_limits_do_not_freeze_the_number_of_groups(n, low, high):
    model = ERPM("~ ngroups", {"x": np.arange(n)}, min_size=low, max_size=high)
    theta = [{12: 1.0, 42: 0.0, 60: 0.0, 90: -7.0}[n]]
    exact = model.simulate(theta, 100_000, seed=1, keep_labels=False).statistics["ngroups"]
    chained = model.simulate(theta, 4000, seed=1, method="mcmc", keep_labels=False)
    assert exact.std() > 0.05
    error = exact.std() / np.sqrt(chained.ess["ngroups"])
    assert abs(chained.statistics["ngroups"].mean() - exact.mean()) < 4 * error


def test_groups_that_outgrow_their_inline_storage():
    model = ERPM("~ ngroups + logfactorial + same(x)", {"x": np.arange(300) % 3})
    draws = one_chain(model, 1).run(np.array([np.log(2), 1.0, 0.0]), 1500, burnin=200, thin=5)
    ewens_mean = (2 / (2 + np.arange(300))).sum()
    groups = draws.statistics[:, :, :1]
    assert abs(groups.mean() - ewens_mean) < 4 * error_of_mean(groups)[0]


@pytest.mark.parametrize(
    ("n", "terms", "high"),
    [(12, {"diff(x)": 0.45}, 4), (15, {"diff(x)": 0.25, "nsize(4)": -np.inf}, 5)],
    ids=["narrow limits", "a forbidden size between the limits"],
)
def test_tuning_keeps_the_number_of_groups_moving_when_no_term_counts_it(n, terms, high):
    data = {"x": np.random.default_rng(1).normal(size=n)}
    model = ERPM("~ " + " + ".join(terms), data, min_size=3, max_size=high)
    exact, chained = (
        model.simulate(terms, 1000, seed=1, method=method).labels.max(axis=1)
        for method in ("exact", "mcmc")
    )
    assert exact.std() > 0.1
    # Draws are meant to be nearly independent; this allows them half their number.
    assert abs(chained.mean() - exact.mean()) < 4 * exact.std() * np.sqrt(3 / 1000)


def test_chains_cross_a_forbidden_size_often():
    x = np.random.default_rng(1).normal(size=15)
    model = ERPM("~ diff(x) + nsize(4)", {"x": x}, min_size=3, max_size=5)
    options = {"method": "mcmc", "burnin": 200, "thin": 1, "chains": 1, "seed": 1}
    counts = model.simulate([0.25, -np.inf], 20_000, **options).labels.max(axis=1)
    # Each change is a crossing between three groups of five and five groups of three.
    assert np.count_nonzero(np.diff(counts)) > 100
