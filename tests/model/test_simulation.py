"""Simulation and change statistics, as users call them."""

import numpy as np
import pandas as pd
import pytest
from support.enumeration import all_partitions, frequencies_pvalue
from support.examples import actors, example_models, networks, waves

import erpm
from erpm import ERPM

TERMS = "ngroups + diff(age) + tie(acq)"
PARAMS = [0.2, -0.05, 0.7]


def model(data=None, terms=TERMS, **options):
    data = actors() if data is None else data
    return ERPM(f"team ~ {terms}", data, actor="id", networks=networks(), **options)


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_labels_are_in_the_order_of_the_data(method):
    data = waves().sample(frac=1, random_state=1)
    shuffled = model(data, TERMS + " + inertia", wave="wave", condition_on=1)
    draws = shuffled.simulate([*PARAMS, 1], 7, seed=1, method=method)
    assert draws.labels.shape == (7, len(data))
    for labels, (_, row) in zip(draws.labels, draws.statistics.iterrows(), strict=True):
        np.testing.assert_allclose(shuffled.statistics(labels), row)
    first = data.wave.to_numpy() == 1
    assert pd.crosstab(draws.labels[0, first], data.team[first]).gt(0).sum().max() == 1


def test_seeds_threads_and_kept_labels_leave_the_draws_alone():
    runs = [
        model().simulate(PARAMS, 30, method="mcmc", seed=4, n_jobs=n_jobs, keep_labels=keep)
        for n_jobs, keep in [(1, True), (3, False)]
    ]
    assert runs[0].statistics.equals(runs[1].statistics)
    assert runs[1].labels is None
    generator = np.random.default_rng(1)
    one, two = (model().simulate(PARAMS, 30, seed=generator).statistics for _ in range(2))
    assert not one.equals(two)


def test_automatic_thinning_gives_nearly_independent_draws():
    draws = model().simulate(
        dict(zip(TERMS.split(" + "), PARAMS, strict=True)), 4000, method="mcmc", seed=1
    )
    assert (draws.ess > 2500).all()
    assert (draws.rhat < 1.01).all()


def test_chains_begin_at_the_start_given():
    alone = model().simulate([60, 0, 0], 4, start=np.arange(12), burnin=0, thin=1, seed=1)
    assert (alone.statistics["ngroups"] == 12).all()
    with pytest.raises(erpm.DataError, match="limits do not allow"):
        model(max_size=4).simulate(PARAMS, start=np.zeros(12))


def test_refusals():
    with pytest.raises(erpm.ERPMError, match="keep_labels=False"):
        model().simulate(PARAMS, 10**8)
    with pytest.raises(erpm.ERPMError, match="no value for 'tie"):
        model().simulate({"ngroups": 1, "diff(age)": 0})
    with pytest.raises(erpm.ERPMError, match="no meaning"):
        model().simulate(PARAMS, method="exact", thin=3)
    with pytest.raises(erpm.ERPMError, match="no left side"):
        ERPM("~ ngroups", actors()).fit()
    for method in ("exact", "mcmc"):
        with pytest.raises(erpm.ERPMError, match="forbid"):
            model().simulate([-np.inf, 0, 0], 4, method=method)


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_forward_simulation_matches_the_chain_of_conditionals(method):
    """Four actors in three waves, where the last wave's law is a sum over the two before it."""
    partitions = all_partitions(4)
    together = np.triu(partitions[:, :, None] == partitions[:, None], 1).reshape(15, 16) * 1.0
    common, base = together @ together.T, 0.4 * (partitions.max(axis=1) + 1)

    def normalized(energy):
        return np.exp(energy) / np.exp(energy).sum(axis=-1, keepdims=True)

    first = np.flatnonzero((partitions == [0, 0, 1, 1]).all(axis=1))[0]
    second = normalized(base + 1.5 * common[first])
    third = second @ normalized(base + 1.5 * common + 0.5 * common[first])
    data = pd.DataFrame(
        {"id": list("abcd") * 3, "t": np.repeat([1, 2, 3], 4), "g": [0, 0, 1, 1] + [0, 1, 0, 1] * 2}
    )
    panel = ERPM("g ~ ngroups + inertia + history", data, actor="id", wave="t", condition_on=1)
    nsim = 1000 if method == "exact" else 5000
    draws = panel.simulate([0.4, 1.0, 0.5], nsim, seed=1, forward=True, method=method)
    assert frequencies_pvalue(draws.labels[:, 8:], partitions, third) > 1e-3
    again = panel.update(data=data.assign(g=draws.labels[0])).statistics()
    np.testing.assert_allclose(draws.statistics.iloc[0], again)


def test_forward_simulation_carries_every_kernel():
    plain = [name for name, _, _, options in example_models() if "wave" not in options]
    data = waves().assign(team=lambda d: np.arange(len(d)) % 4)
    panel = model(data, " + ".join([*plain, "history"]), wave="wave")
    draws = panel.simulate(np.zeros(len(panel.exog_names)), 3, seed=1, forward=True, burnin=2)
    again = panel.update(data=data.assign(team=draws.labels[2])).statistics()
    np.testing.assert_allclose(draws.statistics.iloc[2], again, atol=1e-9)


@pytest.mark.parametrize(
    ("move", "labels"),
    [
        ({"transfer": ("a01", "B")}, "BABABCBCDACE"),
        ({"transfer": ("a01", None)}, "ZABABCBCDACE"),
        ({"swap": ("a01", "a03")}, "BAAABCBCDACE"),
        ({"merge": ("C", "D")}, "AABABCBCCACE"),
        ({"split": ["a01", "a04"]}, "ZABZBCBCDACE"),
    ],
    ids=str,
)
def test_change_statistics(move, labels):
    expected = model().statistics(list(labels)) - model().statistics()
    np.testing.assert_allclose(model().change_statistics(**move), expected)


def test_change_statistics_in_waves_and_refusals():
    panel = model(waves(), wave="wave")
    assert panel.change_statistics(merge=("A", "B"), wave=2)["ngroups"] == -1
    for move, message in [
        ({"merge": ("A", "B")}, "wave="),
        ({"split": ["a01", "a03"], "wave": 1}, "members of one group"),
        ({}, "exactly one"),
        ({"swap": "a01"}, "needs a pair"),
    ]:
        with pytest.raises(erpm.ERPMError, match=message):
            panel.change_statistics(**move)
    with pytest.warns(erpm.DataWarning, match="outside the model's limits"):
        model(max_size=4).change_statistics(merge=("A", "B"))
