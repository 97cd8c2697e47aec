"""Verdicts on real data over many seeds, and the coverage of tapered intervals."""

import warnings

import numpy as np
import pytest
from support.coverage import coverage_error
from support.shared import shared_tables
from support.teams import people, small_teams

from erpm import ERPM, InfiniteEstimateError

pytestmark = pytest.mark.validation
SEEDS, DATA_SETS = 10, 200
EFFECTS = ["diff(age)", "same(language)", "tie(acq)"]
REAL = {
    "wytham_feeders": (
        "same(species) + inertia",
        {"wave": "time", "condition_on": 1, "fix_sizes": True},
        "converged",
    ),
    "donner_families": ("ngroups + sqsizes + same(sex) + diff(age)", {}, "degenerate"),
    "football_conferences": ("ngroups + sqsizes + tie(acq, directed='any')", {}, "converged"),
}


def quietly(model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.fit(n_jobs=1, **options)


def verdict(fit):
    if fit.converged:
        return "tapered" if np.isfinite(fit.taper).any() else "converged"
    return "degenerate" if "degenerate" in fit.summary().as_text() else "slow"


@pytest.mark.parametrize("name", REAL)
def test_the_verdict_does_not_depend_on_the_seed(name):
    (terms, options, expected), (nodes, edges) = REAL[name], shared_tables(name)
    networks = None if edges is None else {"acq": edges}
    model = ERPM(f"group ~ {terms}", nodes, actor="id", networks=networks, **options)
    fits = [quietly(model, seed=seed) for seed in range(SEEDS)]
    verdicts = [verdict(fit) for fit in fits]
    if expected == "degenerate":
        fits = [quietly(model, seed=seed, taper=True) for seed in range(SEEDS)]
    spread = np.std([fit.params for fit in fits], axis=0, ddof=1) / fits[0].bse
    print(f"\n{name}: {verdicts}; estimates vary by {spread.round(2).tolist()} standard errors")
    assert verdicts == [expected] * SEEDS
    assert all(fit.converged for fit in fits)
    assert spread.filter(regex="same|diff|tie|inertia").max() < 0.25


def five_large_groups(n):
    actors, options = people(n, 1, ties_each=2.0)
    options |= {"min_size": 1, "max_size": None, "fix_sizes": True}
    truth = {"diff(age)": -0.004, "same(language)": 0.03, "tie(acq)": 0.6}
    return actors.assign(team=np.arange(n) % 5), options, truth, {}


@pytest.mark.parametrize(
    ("setting", "n"), [(small_teams, 60), (small_teams, 600), (five_large_groups, 300)]
)
def test_coverage_under_a_taper(setting, n):
    actors, options, truth, near_the_data = setting(n)
    terms, left = " + ".join(truth), "team" if "team" in actors else ""
    planned = ERPM(f"{left} ~ {terms}", actors, **options | near_the_data)
    drawn = planned.simulate(truth, DATA_SETS, seed=1, thin=50, method="mcmc", n_jobs=1)
    # The last two add 12% and 41% to the error of a term that overlaps with no other.
    deviations = drawn.statistics.std()
    tapers = {"chosen": True, "light": 2.8 * deviations, "heavy": 1.4 * deviations}
    if n == 600:
        del tapers["light"]  # it leaves a distant mode in many of these data sets
    for kind, taper in tapers.items():
        covered, is_heavy, tapered = [], [], 0
        for seed, labels in enumerate(drawn.labels):
            model = ERPM(f"team ~ {terms}", actors.assign(team=labels), **options)
            try:
                fit = quietly(model, seed=seed, taper=taper, tol=0.1)
            except InfiniteEstimateError:
                continue
            if fit.converged:
                covered.append(
                    ((fit.params - list(truth.values())).abs() < 1.96 * fit.bse)[EFFECTS]
                )
                tapered += np.isfinite(fit.taper).any()
                is_heavy.append("heavy" in fit.summary(llf=False).as_text())
        shares, others = np.mean(covered, axis=0), np.array(covered)[~np.array(is_heavy)]
        print(
            f"\n{setting.__name__}, {n}, {kind}: {len(covered)} converged, {tapered} tapered, "
            f"{sum(is_heavy)} heavily, coverage {shares.round(3)}"
        )
        assert len(covered) > 0.95 * DATA_SETS
        assert shares.min() > 0.95 - 3 * coverage_error(len(covered))
        if kind == "chosen":
            # Only a taper that the table calls heavy may make the intervals too wide.
            print(f"without the heavy ones: {others.mean(axis=0).round(3)}")
            assert others.mean(axis=0).max() < 0.96 + 2 * coverage_error(len(others))
            # With few such fits that bound is over 1, so the terms are also judged together.
            assert others.mean() < 0.96 + 2 * coverage_error(others.size)
