"""Levels, coverage and calibration under priors, random coefficients and unknown groups."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import comb, softmax
from support.rooms import rooms
from support.teams import people, team_models, truth

import erpm

pytestmark = [pytest.mark.validation, pytest.mark.filterwarnings("ignore::UserWarning")]
QUICK = {"tol": 0.1, "n_jobs": 1}
TABLES, SEATS = 4, 6


def report(title, fits, true):
    """Print and return the bias, in standard deviations of the estimates, and the coverage."""
    done = [fit for fit in fits if fit.converged]
    errors = np.array([fit.params - true for fit in done])
    bounds = np.array([fit.conf_int() for fit in done])
    coverage = ((bounds[..., 0] < true) & (true < bounds[..., 1])).mean(axis=0)
    bias = errors.mean(axis=0) / errors.std(axis=0)
    print(f"\n{title}: {len(done)} of {len(fits)} converged")
    print(f"bias {errors.mean(axis=0).round(3)}, in SDs {bias.round(2)}")
    print(f"coverage {coverage.round(3)}")
    assert len(done) >= 0.97 * len(fits)
    return bias, coverage


def classes(slopes, rng):
    """A class for each slope, half girls, drawn apart from the package by the girls per table."""
    girls = np.array(list(product(range(SEATS + 1), repeat=TABLES)))
    girls = girls[girls.sum(axis=1) == TABLES * SEATS // 2]
    log_ways = np.log(comb(SEATS, girls)).sum(axis=1)
    alike = (comb(girls, 2) + comb(SEATS - girls, 2)).sum(axis=1)
    drawn = np.array([rng.choice(girls, p=softmax(log_ways + slope * alike)) for slope in slopes])
    is_girl = (np.arange(SEATS) < drawn[..., None]).ravel()
    tables = np.arange(len(is_girl)) // SEATS
    data = {"sex": np.where(is_girl, "f", "m"), "table": tables, "room": tables // TABLES}
    return erpm.ERPM("table ~ same(sex)", data, by="room", fix_sizes=True)


def blocks_are_said_to_differ(fit):
    return "differ more" in fit.gof(nsim=199, n_jobs=1).summary().as_text()


def test_level_of_a_mean_slope_of_zero():
    rng, pairs = np.random.default_rng(1), []
    for seed in range(200):
        common = classes(rng.normal(0, 0.5, 20), rng)
        varying = common.update(". ~ . + (same(sex) | room)")
        pairs.append([model.fit(seed=seed, **QUICK) for model in (common, varying)])
    done = [pair for pair in pairs if pair[0].converged and pair[1].converged]
    levels = np.mean([[fit.pvalues.item() < 0.05 for fit in pair] for pair in done], axis=0)
    noticed = np.mean([blocks_are_said_to_differ(common) for common, _ in done[:100]])
    sd = np.mean([varying.random_sd.item() for _, varying in done])
    print(f"\n{len(done)} converged; levels, common and random: {levels.round(3)}")
    print(f"mean SD {sd:.3f}; gof noticed {noticed:.2f}")
    assert len(done) >= 0.97 * len(pairs)
    assert 0.03 <= levels[1] <= 0.08 < levels[0]
    assert noticed > 0.7


def test_level_of_the_check_of_spread():
    rng = np.random.default_rng(1)
    fits = (classes(np.full(20, 0.2), rng).fit(seed=seed, **QUICK) for seed in range(200))
    share = np.mean([blocks_are_said_to_differ(fit) for fit in fits])
    print(f"\nalike rooms said to differ: {share:.3f}")
    assert 0.01 < share < 0.09


@pytest.mark.parametrize("n", [20, 30, 60])
def test_jeffreys_prior(n):
    fits = []
    for seed in range(120):
        model = next(team_models(n, 1, seed))
        fits.append(model.fit(prior="jeffreys", method="mcmc", seed=seed, **QUICK))
    bias, coverage = report(f"Jeffreys, {n} actors", fits, truth(n))
    assert (np.abs(bias) < 0.3).all()
    assert (coverage > 0.89).all()


def test_a_fifth_unknown_in_rooms():
    """One actor of each six is always known, so 0.24 of the others make a fifth."""
    fits = [rooms(30, seed, unknown=0.24).model().fit(n_jobs=1) for seed in range(150)]
    bias, coverage = report("unknown groups, 30 rooms of 6", fits, np.array([0.0, 0.6, 1.0]))
    assert (np.abs(bias) < 0.3).all()
    assert (np.abs(coverage - 0.95) < 0.05).all()


def test_a_fifth_unknown_in_teams():
    (actors, options), terms = people(150, 1), "ngroups + diff(age) + same(language) + tie(acq)"
    true, rng, fits = np.delete(truth(150), 1), np.random.default_rng(1), []
    for teams in erpm.ERPM(f"~ {terms}", actors, **options).simulate(true, 60, seed=1).labels:
        data = actors.assign(team=np.where(rng.random(150) < 0.2, np.nan, teams))
        model = erpm.ERPM(f"team ~ {terms}", data, missing="model", **options)
        fits.append(model.fit(seed=rng, **QUICK))
    bias, coverage = report("unknown groups, 150 actors", fits, true)
    assert (np.abs(bias) < 0.45).all()
    assert (coverage > 0.86).all()


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_calibration_of_the_posterior(method):
    """The rank of a draw from the prior, among posterior draws given its data, is uniform."""
    rng, prior, ranks = np.random.default_rng(1), stats.norm(0, 1), []
    for seed in range(150):
        true = prior.rvs(3, random_state=rng)
        model = rooms(1, seed, true, size=8).model()
        options = {"draws": 116, "burnin": 60, "chains": 1, "seed": seed, "n_jobs": 1}
        draws = model.posterior(prior=prior, method=method, **options).draws[::4]
        ranks.append((draws < true).sum())
    ranks = np.array(ranks)  # from 0 to 29
    pvalues = [stats.chisquare(np.bincount(own // 3, minlength=10)).pvalue for own in ranks.T]
    inside = np.mean((ranks >= 3) & (ranks < 27))
    print(f"\n{method}: p {np.round(pvalues, 3)}; within the central 80%: {inside:.3f}")
    assert min(pvalues) > 0.003
    assert abs(inside - 0.8) < 0.06
