"""The moves behind the pseudo-likelihood, against recomputation and enumeration."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax
from support import every_kernel
from support.enumeration import allowed_partitions, with_counts_of

from erpm import ERPM, DataWarning, group_term
from erpm.engine.compiled import CompiledModel
from erpm.estimation.fit import Request
from erpm.estimation.pseudo.guides import guides_of
from erpm.estimation.pseudo.membership import membership_of
from erpm.estimation.pseudo.moves import _draws_per_actor, list_moves
from erpm.runtime.progress import Progress
from erpm_ext.pseudo.changes import Changes
from erpm_ext.pseudo.moves import MoveLister
from erpm_ext.stop import Stop


def listed(compiled, draws, seed=1):
    membership = membership_of(compiled.design.layout)
    lister = MoveLister(membership, guides_of(compiled.resolved, membership), draws, seed)
    moves, weights = lister.moves_of(membership.modelled_rows, Stop())
    changes = Changes(compiled.kernels, membership)
    changes.prepare(membership.modelled_groups, Stop())
    return membership, moves, weights, changes.of_moves(moves, Stop())


def assert_changes_are_recomputed(compiled, draws):
    layout = compiled.design.layout
    membership, moves, _, changes = listed(compiled, draws)
    labels = np.tile(layout.groups, (len(moves), 1))
    for after, (actor, target, partner, _) in zip(labels, moves, strict=True):
        block = layout.row_blocks[actor]
        if partner >= 0:
            after[partner] = after[actor]
        target = target if target >= 0 else membership.first_groups[block + 1]
        after[actor] = target - membership.first_groups[block]
    assert changes == pytest.approx(compiled.statistics(labels) - compiled.observed, abs=1e-8)
    return changes


def test_changes_of_every_kernel():
    with pytest.warns(DataWarning):
        compiled = every_kernel.model()._compiled
    assert assert_changes_are_recomputed(compiled, 100)[:, :-1].any(axis=0).all()


def test_changes_of_an_own_term():
    @group_term
    def best(y):
        return y.max()

    data = town([0, 0, 0, 1, 1, 2])[0]
    assert assert_changes_are_recomputed(ERPM("g ~ best(y)", data)._compiled, 100).any()


def town(groups, seed=0):
    rng, n = np.random.default_rng(seed), len(groups)
    columns = {"g": groups, "x": rng.integers(3, size=n), "y": 50 + rng.normal(size=n).round(1)}
    columns |= {"kin": rng.integers(n // 3, size=n), "sex": np.arange(n) % 2}
    ties = np.triu(rng.random((n, n)) < 3 / n, 1) * rng.integers(1, 3, (n, n))
    ties[0, 1:] = 1
    return pd.DataFrame(columns), {"z": ties + ties.T}


def test_changes_in_large_groups_and_of_those_alone():
    data, networks = town(np.repeat(range(6), [40, 26, 25, 2, 1, 1]))
    formula = """g ~ ngroups + meansqsize + same(x) + mix(sex) + diff(y) + diff(y, norm='pairs')
        + same(x, level=1) + tie(z, norm='size') + tie(z):same(x) + diff(y, power=2) + range(y)
        + same(x, lam=2) + tie(z, lam=3) + same(x, k=3) + diff(y, k=3) + tie(z, k=3)
        + mix(x, levels={'near': [(0, 1), (1, 2)]})"""
    assert_changes_are_recomputed(ERPM(formula, data, networks=networks)._compiled, 2)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"min_size": 2, "max_size": 4},
        {"min_groups": 2, "max_groups": 3},
        {"fix_sizes": True},
        {"fix_counts": "sex"},
        {"forbid": True},
    ],
    ids=str,
)
def test_the_score_has_mean_zero_at_the_truth(options):
    data, networks = town([0, 0, 0, 0, 1, 1])
    theta = np.array([0.4, -0.8, 0.5, 0.2, -np.inf if "forbid" in options else 0.3])
    options = {name: value for name, value in options.items() if name != "forbid"}
    formula = "g ~ ngroups + diff(y) + tie(z) + meansqsize + nsize(3)"
    compiled = ERPM(formula, data, networks=networks, **options)._compiled
    design, free = compiled.design, np.isfinite(theta)
    partitions = allowed_partitions(6, **vars(design.layout.blocks[0].limits))
    if "fix_counts" in options:
        partitions = with_counts_of(data["g"], data["sex"])
    partitions = partitions[~compiled.statistics(partitions)[:, ~free].any(axis=1)]
    scores = []
    for labels in partitions:
        there = CompiledModel(replace(design, layout=replace(design.layout, groups=labels)))
        request = Request("pseudo", 1, free, theta, free, n_jobs=1)
        moves = list_moves(there, request, Progress("", False))
        changes = moves.changes[:, free]
        scores.append(moves.weights * expit(changes @ theta[free]) @ changes)
    chances = softmax(compiled.statistics(partitions)[:, free] @ theta[free])
    assert np.abs(scores).max() > 0.1
    assert chances @ scores == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("draws", [0.2, 1, 3.5])
@pytest.mark.parametrize("options", [{"max_size": 7}, {"fix_counts": "sex"}], ids=str)
def test_a_sample_of_moves_stands_for_them_all(options, draws):
    data, networks = town(np.random.default_rng(1).permutation(np.arange(90) ** 1.3 // 12))
    formula = "g ~ ngroups + tie(z) + same(kin) + diff(y)"
    compiled = ERPM(formula, data, networks=networks, **options)._compiled

    def totals(draws, seed=1):
        _, moves, weights, changes = listed(compiled, draws, seed)
        return (moves[:, 3] != 0).any(), weights @ np.hstack([changes > 0, changes < 0])

    is_sample, truth = totals(1000)
    sampled, estimates = zip(*(totals(draws, seed) for seed in range(100)), strict=True)
    assert all(sampled)
    assert not is_sample
    errors = np.std(estimates, axis=0) / 10
    assert (np.abs(np.mean(estimates, axis=0) - truth) <= 4 * errors + 1e-9).all()


def test_costly_terms_get_fewer_moves():
    def draws(formula, data, **options):
        compiled = ERPM(formula, data, fix_sizes=True, **options)._compiled
        membership = membership_of(compiled.design.layout)
        guides = guides_of(compiled.resolved, membership)
        return _draws_per_actor(compiled, membership, guides, 0.03)

    rng = np.random.default_rng(1)
    ties = np.triu(rng.random((400, 400)) < 0.3, 1)
    dense = {"data": {"g": np.arange(400) // 200}, "networks": {"z": ties | ties.T}}
    assert draws("g ~ tie(z, k=4)", **dense) < draws("g ~ tie(z, k=3)", **dense) / 3
    panel = pd.DataFrame(np.indices((60, 100)).reshape(2, -1).T, columns=["wave", "id"])
    waves = {"data": panel.assign(g=rng.integers(5, size=6000)), "actor": "id", "wave": "wave"}
    assert draws("g ~ history", **waves) < draws("g ~ inertia", **waves) / 3
