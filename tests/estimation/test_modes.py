"""Modes that chains from the data never visit are found, and count only if they have weight."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp
from support.departments import MEMBERS, SMALL, departments, log_odds_of_a_whole_department
from support.enumeration import allowed_partitions
from support.teams import people, small_teams

import erpm
from erpm import ERPM

HEAVY, SLIGHT = np.array([2.5, 0.36]), np.array([2.5, 0.27])


@pytest.mark.parametrize("limits", [{}, {"max_size": MEMBERS}], ids=str)
def test_loglike_and_simulate_warn_of_a_heavy_mode(limits):
    assert log_odds_of_a_whole_department(HEAVY) > 5
    model = departments("team", **limits)
    with pytest.warns(erpm.DegeneracyWarning, match=r"sorted by same\(unit\)"):
        assert np.isnan(model.loglike(HEAVY, seed=1))
    for options in ({}, {"burnin": 10, "thin": 2}):
        with pytest.warns(erpm.DegeneracyWarning, match="only a part"):
            model.simulate(HEAVY, 20, seed=1, **options)


def test_a_mode_that_holds_a_chain_but_has_no_weight_is_passed_over():
    assert log_odds_of_a_whole_department(SLIGHT) < -15
    model = departments("team", max_size=MEMBERS)
    whole = np.arange(300) // MEMBERS
    with pytest.warns(erpm.DegeneracyWarning):  # from there, the small teams are the distant mode
        held = model.simulate(SLIGHT, 20, seed=1, start=whole, burnin=50, thin=2)
    assert held.statistics["same(unit)"].min() > 3000
    found = model.loglike(SLIGHT, seed=1, tol=0.2)
    truth = model.update(max_size=SMALL).loglike(SLIGHT, seed=2, tol=0.2)
    assert abs(found - truth) < 4 * np.hypot(found.mcse, truth.mcse)


def test_a_fit_beside_a_hidden_mode_keeps_its_estimates_and_gains_a_light_taper():
    model = departments("team", max_size=MEMBERS)
    local = model.update(max_size=SMALL).fit(seed=1)
    assert log_odds_of_a_whole_department(local.params.to_numpy()) > 5
    with pytest.warns(erpm.DegeneracyWarning, match="light taper on same"):
        fit = model.fit(seed=1)
    assert fit.converged
    assert ((fit.params - local.params).abs() < 4 * np.hypot(fit.mcse, local.mcse)).all()
    np.testing.assert_allclose(fit.bse, local.bse, rtol=0.15)
    assert np.isfinite(fit.taper).tolist() == [False, True]
    assert "light" in fit.summary().as_text()
    assert abs(fit.llf - local.llf) < 0.1 + 4 * np.hypot(fit.llf_mcse, local.llf_mcse)
    with pytest.warns(erpm.DegeneracyWarning, match=r"taper=True"):
        assert not model.fit(seed=1, taper=False).converged


def test_a_giant_group_held_by_ties_is_found():
    actors, options = people(80, 1, ties_each=5)
    options |= {"min_size": 1, "max_size": None}
    params = np.array([2.0, 1.6])
    planned = ERPM("~ ngroups + tie(acq)", actors, **options | {"max_size": 8})
    labels = planned.simulate(params, 1, seed=1).labels[0]
    model = ERPM("g ~ ngroups + tie(acq)", actors.assign(g=labels), **options)
    # One group of everyone outweighs all other partitions, were they all like the observed one.
    gain = (model.statistics(np.zeros(80)) - model.statistics()) @ params
    assert gain > erpm.counting.log_bell(80)
    with pytest.warns(erpm.DegeneracyWarning):
        fit = model.fit(seed=1)
    assert not fit.converged or np.isfinite(fit.taper).any()


def banned_but(allowed, groups, size):
    ages = np.random.default_rng(3).normal(size=len(groups))
    bans = 1.0 - np.maximum(allowed, allowed.T)
    np.fill_diagonal(bans, 0)
    data = pd.DataFrame({"g": groups, "age": ages})
    limits = {"min_size": size, "max_size": size}
    return ERPM("g ~ diff(age) + tie(ban)", data, networks={"ban": bans}, **limits)


def test_pairings_that_differ_only_by_long_cycles_are_all_reached():
    """On a ring of ten with one chord, no swap leads from one pairing to another."""
    allowed = np.roll(np.eye(10), 1, axis=1)
    allowed[0, 5] = 1
    every = allowed_partitions(10, 2, 2)
    values = banned_but(allowed, every[0], 2)._compiled.statistics(every)
    pairings, ages = every[values[:, 1] == 0], values[values[:, 1] == 0, 0]
    middle = np.argsort(ages)[1]
    assert len(pairings) == 3
    truth = minimize_scalar(lambda theta: logsumexp(theta * (ages - ages[middle]))).x
    model = banned_but(allowed, pairings[middle], 2)
    fit = model.fit(method="mcmc", seed=1, fixed={"tie(ban)": -np.inf})
    assert abs(fit.params.iloc[0] - truth) < 4 * fit.mcse.iloc[0]


def test_chains_that_bans_hold_still_are_not_taken_for_an_infinite_estimate():
    """Triples may be the rows or the columns of four grids, and no move links the two."""
    row, column = np.divmod(np.arange(36), 3)
    groupings = [row, column + 3 * (row // 3)]
    allowed = np.max([labels[:, None] == labels for labels in groupings], axis=0)
    model = banned_but(1.0 * allowed, row, 3)
    with pytest.warns(erpm.ConvergenceWarning, match="may not reach every allowed partition"):
        fit = model.fit(method="mcmc", seed=1, fixed={"tie(ban)": -np.inf})
    assert not fit.converged


def test_a_light_taper_leaves_no_group_that_it_merely_keeps_from_growing():
    actors, options, truth, near_the_data = small_teams(600)
    terms = " + ".join(truth)
    planned = ERPM(f"~ {terms}", actors, **options | near_the_data)
    teams = planned.simulate(truth, 40, seed=1, thin=50, method="mcmc", n_jobs=1).labels[3]
    model = ERPM(f"team ~ {terms}", actors.assign(team=teams), **options)
    with pytest.warns(erpm.DegeneracyWarning, match="light taper"):
        fit = model.fit(seed=3, tol=0.1, n_jobs=1)
    alike = actors[actors.language == "a"].sort_values("age").index[:60]
    start = np.where(actors.index.isin(alike), -1, teams)
    drawn = fit.simulate(4, start=start, burnin=400, thin=1, n_jobs=1)
    assert max(np.bincount(labels).max() for labels in drawn.labels) < 20
