"""The three sparse block models, as users call them."""

import _thread
import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from erpm import ConvergenceWarning, DataError, DataWarning, ERPMError
from erpm.blockmodels import CRMSBM, DCSBM, PoissonIRM

pytestmark = pytest.mark.filterwarnings("ignore::erpm.ConvergenceWarning")

KINDS = [CRMSBM, DCSBM, PoissonIRM]
SHORT = {"draws": 40, "burnin": 40, "chains": 1, "seed": 1}
RATES = np.array([[0.8, 0.02], [0.02, 0.8]])
PATH = pd.DataFrame({"from": list("abc"), "to": list("bcd")})


def planted(**options):
    options = {"rates": RATES, **options}
    return PoissonIRM.simulate(40, nblocks=2, shares=[1, 1], seed=1, **options)


@pytest.fixture(scope="module")
def hubs():
    drawn = CRMSBM.simulate(nblocks=2, alpha=40, rates=4 * RATES, shares=[1, 1], seed=3)
    actors = drawn.actors.reindex(pd.RangeIndex(len(drawn.actors) + 5, name="id"))
    model = CRMSBM(drawn.edges, data=actors, nblocks=2)
    return drawn, model.fit(draws=200, burnin=100, chains=1, seed=1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("family", "directed"), [("bernoulli", False), ("poisson", True)])
def test_planted_blocks_and_their_means_are_found(kind, family, directed):
    rates = np.array([[0.8, 0.4], [0.02, 0.8]]) if directed else RATES
    form = {"family": family, "directed": directed}
    drawn = planted(rates=rates, **form)
    results = kind(drawn.edges, data=drawn.actors, nblocks=2, **form).fit(**SHORT)
    assert np.count_nonzero(pd.crosstab(results.partition, drawn.actors["block"])) == 2
    blocks, table = drawn.actors["block"].to_numpy(), results.predict()
    means = table.groupby(blocks).mean().T.groupby(blocks).mean().T.to_numpy()
    assert means == pytest.approx(rates if directed else -np.expm1(-rates), abs=0.12)
    assert results.predict([(3, 1), (0, 5)]).tolist() == [table.loc[3, 1], table.loc[0, 5]]
    sizes = [len(edges) for edges in results.simulate(20)]
    assert np.mean(sizes) == pytest.approx(len(drawn.edges), rel=0.1)


def test_the_power_law_and_the_hubs_are_recovered(hubs):
    drawn, results = hubs
    assert abs(results.params["sigma"] - 0.5) < 3.5 * results.draws["sigma"].std()
    assert results.sociability.corr(drawn.actors["sociability"]) > 0.9
    lower, upper = results.conf_int().loc["sigma"]
    assert results.draws["sigma"].between(lower, upper).mean() == pytest.approx(0.95, abs=0.011)


def test_replicates_have_the_observed_number_of_tied_nodes(hubs):
    results, rng = hubs[1], np.random.default_rng(0)
    ties = results._ties
    tied = [
        np.count_nonzero(results._replicate(k, rng).degrees())
        for k in range(0, len(results._states), 10)
    ]
    assert abs(np.mean(tied) - np.count_nonzero(ties.degrees())) < 2 * np.std(tied)


def test_isolates_get_an_uncertain_block_and_small_positive_predictions(hubs):
    results = hubs[1]
    assert results.membership.iloc[-5:].to_numpy().max() < 0.85
    assert results.predict().iloc[-5:].sum(axis=1).between(0.1, 1).all()


def test_isolates_leave_the_parameters_as_they_are():
    drawn = planted()
    plain, padded = (
        CRMSBM(drawn.edges, data={"id": range(n)}, actor="id", nblocks=2).fit(**SHORT)
        for n in (40, 50)
    )
    pd.testing.assert_frame_equal(plain.draws, padded.draws)


@pytest.mark.parametrize("kind", KINDS)
def test_held_out_pairs_do_not_leak_and_are_not_read_as_empty(kind):
    drawn = planted()
    hidden = drawn.edges.iloc[::3]
    fits = [
        kind(edges, data=drawn.actors, nblocks=2, unobserved=pairs).fit(**SHORT)
        for edges, pairs in [
            (drawn.edges, hidden),
            (drawn.edges.drop(hidden.index), pd.concat([hidden, hidden])[["target", "source"]]),
            (drawn.edges.drop(hidden.index), None),
        ]
    ]
    shown, removed, empty = (fit.predict(hidden) for fit in fits)
    pd.testing.assert_series_equal(shown, removed)
    assert shown.mean() > 1.1 * empty.mean()


def test_an_actor_whose_ties_are_all_held_out_joins_an_edge_list():
    with pytest.warns(DataWarning, match="1 actor with no tie"):
        model = CRMSBM(PATH, nblocks=2, unobserved=[("a", "e"), ("a", "c")])
    assert list(model.ids) == list("abcde")
    assert model.fit(**SHORT).predict([("e", "a")]).between(0, 1, inclusive="neither").all()


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_repeats_a_fit_on_any_number_of_threads(kind):
    model = kind(PATH, nblocks=2)
    first = model.fit(draws=5, burnin=0, thin=2, chains=2, n_jobs=1)
    again = model.fit(draws=5, burnin=0, thin=2, chains=2, n_jobs=2, seed=first.seed)
    pd.testing.assert_frame_equal(first.draws, pickle.loads(pickle.dumps(again)).draws)
    assert first.draws.loc[0, "loglike"].tolist() != first.draws.loc[1, "loglike"].tolist()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("nblocks", [1, 4])
@pytest.mark.parametrize(
    ("matrix", "family"),
    [
        (1 - np.eye(2), "bernoulli"),
        (1 - np.eye(6), "bernoulli"),
        (np.kron(np.eye(5), 1 - np.eye(2)), "poisson"),
        (np.kron(np.diag([1e9, 1, 0]), 1 - np.eye(2)), "poisson"),
    ],
    ids=["one tie", "complete", "matching", "huge count"],
)
def test_extreme_networks_give_finite_results(kind, nblocks, matrix, family):
    results = kind(matrix, nblocks=nblocks, family=family).fit(**SHORT)
    assert np.isfinite(results.draws).all(axis=None)
    assert 0 < results.predict([(0, 1)]).item() < np.inf
    assert "Estimated groups" in results.summary().as_text()


def test_an_unsettled_fit_says_so():
    with pytest.warns(ConvergenceWarning):
        results = DCSBM(PATH).fit(draws=1, burnin=0, chains=1, seed=1)
    assert not results.converged
    assert "Warning: There are only 1 effective draws" in results.summary().as_text()


@pytest.mark.filterwarnings("ignore:This run of")
def test_ctrl_c_stops_a_fit():
    model, timer = CRMSBM(planted().edges, nblocks=5), threading.Timer(0.3, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        model.fit(burnin=5_000_000, chains=1)
    assert len(model.fit(**SHORT).draws) == 40


def test_plots(hubs):
    drawn, results = hubs
    degrees = drawn.edges.stack().value_counts()
    ax = results.plot("degrees", ax=Figure().subplots())
    assert ax.lines[-1].get_xydata()[0].tolist() == [1, len(degrees)]
    panels = results.plot("traces", ax=Figure().subplots(3))
    assert panels[2].lines[0].get_ydata().tolist() == results.draws["sigma"].tolist()
    for kind in ("matrix", "coclustering"):
        assert results.plot(kind, ax=Figure().subplots()).get_xlim() == (0, results.model.nobs)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"nblocks": 0}, ERPMError, "nblocks must be"),
        ({"nblocks": 2.5}, ERPMError, "nblocks must be"),
        ({"nblocks": 257}, ERPMError, "limit is 256"),
        ({"family": "normal"}, ERPMError, "family must be"),
        ({"directed": "yes"}, ERPMError, "True or False"),
        ({"priors": {"gamma": (1, 1)}}, ERPMError, "name in priors"),
        ({"priors": {"tau": 3}}, ERPMError, "shape and rate"),
        ({"priors": {"tau": (1, 0)}}, ERPMError, "Each number"),
        ({"network": PATH.assign(weight=[1, -2, 1]), "family": "poisson"}, DataError, "is -2"),
        ({"network": PATH.assign(weight=[1, 0.5, 1]), "family": "poisson"}, DataError, "whole"),
        ({"network": PATH.assign(weight=[1, np.nan, 1])}, DataError, "missing|empty"),
        ({"network": np.zeros((4, 4))}, DataError, "no ties"),
        ({"unobserved": PATH}, DataError, "Every tie is among the unobserved"),
        ({"unobserved": [(0, 1), (1, 2)]}, DataError, "not in the data"),
        ({"unobserved": 0.05}, DataError, "edge list"),
    ],
)
def test_bad_input_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        CRMSBM(**{"network": PATH, "nblocks": 2, **options})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": 1}, "sigma must be"),
        ({"alpha": 1e7}, "limit for a simulation"),
        ({"rates": [[1, 2], [3, 1]]}, "not symmetric"),
        ({"rates": [1, 2]}, "2 by 2"),
        ({"shares": [0, 0]}, "all zero"),
    ],
)
def test_impossible_simulations_are_refused(options, message):
    with pytest.raises(ERPMError, match=message):
        CRMSBM.simulate(nblocks=2, seed=1, **options)


def test_weights_and_repeated_rows_are_not_misread_in_silence():
    with pytest.warns(DataWarning, match="weights vary"):
        DCSBM(PATH.assign(weight=[1, 2, 3]))
    with pytest.warns(DataWarning, match="repeats some pairs"):
        DCSBM(pd.concat([PATH, PATH], ignore_index=True), family="poisson")


def test_tables_of_all_pairs_are_limited():
    results = CRMSBM(PATH, data=pd.DataFrame(index=[*"abcd", *map(str, range(2000))]), nblocks=1)
    with pytest.raises(ERPMError, match="2,000 nodes"):
        results.fit(**SHORT).predict()
