import _thread
import pickle
import threading

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import special, stats
from support import block_truth
from support.block_truth import EIGHT, NETWORK_TYPES, exact_posterior, planted, small_network
from support.enumeration import all_partitions

import erpm
from erpm import ConvergenceWarning, DataError
from erpm.blockmodels import ESBM
from erpm.blockmodels.esbm import predictive
from erpm.blockmodels.esbm.families import trigamma
from erpm.descriptives import variation_of_information
from erpm.distributions import Ewens

matplotlib.use("Agg")

TRUTH = np.repeat([0, 1, 2], [14, 10, 6])
TIES = planted(TRUTH, 0.08 + 0.8 * np.eye(3), 2)
NODES = pd.DataFrame({"id": np.arange(1, 31), "side": np.array(list("xyz"))[TRUTH]})
EDGES = pd.DataFrame(np.argwhere(np.triu(TIES)) + 1, columns=["from", "to"])
QUICK = {"draws": 400, "burnin": 100, "seed": 1, "n_jobs": 1}


@pytest.fixture(scope="module")
def results():
    return ESBM(EDGES, data=NODES, actor="id").fit(**QUICK)


def test_planted_groups_are_found_and_align_with_shuffled_data():
    nodes = NODES.sample(frac=1, random_state=0)
    fitted = ESBM(EDGES, data=nodes, actor="id").fit(**QUICK)
    assert nodes.assign(found=fitted.partition).sort_index()["found"].tolist() == TRUTH.tolist()
    assert fitted.coclustering.loc[1, 2] > 0.9 > 0.1 > fitted.coclustering.loc[1, 30]
    assert np.array_equal(fitted.labels.max(axis=1) + 1, fitted.ngroups)
    assert fitted.loglikes[-1] == pytest.approx(fitted.model.loglike(fitted.labels[-1]))


def test_the_partition_goes_into_an_erpm_whose_likelihood_compares_with_the_laws(results):
    nodes = NODES.assign(block=results.partition)
    # These two terms, with the second's parameter at 1, are the Ewens law.
    fitted = erpm.ERPM("block ~ ngroups + logfactorial", nodes).fit(fixed={"logfactorial": 1})
    law = Ewens.fit(nodes["block"])
    assert fitted.params["ngroups"] == pytest.approx(np.log(law.alpha), abs=1e-5)
    assert (fitted.llf, fitted.aic, fitted.bic) == pytest.approx((law.llf, law.aic, law.bic))


def test_credible_ball_is_the_smallest_that_holds_the_level(results):
    ball = results.credible_ball(0.9)
    unique, counts = np.unique(results.labels, axis=0, return_counts=True)
    distances = np.array([variation_of_information(row, results.partition) for row in unique])
    inside = distances <= ball.radius + 1e-9
    assert counts[inside].sum() >= 0.9 * 1600 > counts[distances < ball.radius - 1e-9].sum()
    assert variation_of_information(ball.bound, results.partition) == pytest.approx(ball.radius)
    assert ball.finest.nunique() == unique[inside].max() + 1
    assert ball.coarsest.nunique() == unique[inside].max(axis=1).min() + 1


def block_posteriors(ties, labels, family, directed):
    """For each row of labels and observed pair, the law of its block's parameter (a = b = 1)."""
    sources, targets = block_truth.observed_pairs(len(ties), directed)
    ends = np.array([labels[..., sources], labels[..., targets]])
    first, second = ends if directed else np.sort(ends, axis=0)
    blocks, values = 100 * first + second, ties[sources, targets]
    alike = blocks[..., :, None] == blocks[..., None, :]
    total, pairs = alike @ values, alike.sum(axis=-1)
    if family == "poisson":
        return values, stats.gamma(1 + total, scale=1 / (1 + pairs))
    return values, stats.beta(1 + total, 1 + pairs - total)


@pytest.mark.parametrize(("family", "directed"), NETWORK_TYPES)
def test_summaries_of_ties_match_simulated_block_parameters(family, directed):
    ties, rng = small_network(family, directed), np.random.default_rng(0)
    fitted = ESBM(ties, family=family, directed=directed, prior=Ewens(1)).fit(**QUICK)
    pairs = block_truth.observed_pairs(8, directed)
    law = stats.poisson if family == "poisson" else stats.bernoulli
    values, posterior = block_posteriors(ties, fitted.labels, family, directed)
    means = posterior.mean().mean(axis=0)
    logs = np.concatenate(law.logpmf(values, posterior.rvs((10, 1600, len(values)), rng)))
    waic = -2 * (np.log(np.exp(logs).mean(axis=0)) - logs.var(axis=0)).sum()
    assert fitted.waic == pytest.approx(waic, abs=0.4)
    assert fitted.predict().to_numpy()[pairs] == pytest.approx(means)
    assert fitted.predict(np.transpose(pairs)).to_numpy() == pytest.approx(means)

    groups = fitted.partition.to_numpy()
    values, posterior = block_posteriors(ties, groups, family, directed)
    table = fitted.block_probabilities.to_numpy()
    assert table[groups[pairs[0]], groups[pairs[1]]] == pytest.approx(posterior.mean())
    if family == "poisson":
        chances = stats.nbinom(posterior.args[0], 1 / (1 + posterior.kwds["scale"]))
        guesses = (chances.pmf(np.arange(30)[:, None]) + 1e-12 * np.arange(30)[:, None]).argmax(0)
    else:
        guesses = posterior.mean() > 0.5
    assert fitted.misclassification == pytest.approx((guesses != values).mean())


def test_waic_from_a_sample_of_untied_pairs_agrees_with_all(results, monkeypatch):
    arguments = results._network, results._drawn[::8], np.random.default_rng(0)
    whole = predictive.waic(*arguments)
    monkeypatch.setattr(predictive, "_MOST_UNTIED", 250)
    sampled = predictive.waic(*arguments)
    assert 0 < abs(sampled - whole) < 4 * np.sqrt(sampled.mcse**2 - whole.mcse**2) < 8


def test_trigamma():
    x = np.geomspace(1e-6, 1e9, 200)
    assert trigamma(x) == pytest.approx(special.polygamma(1, x), rel=1e-9)


@pytest.mark.parametrize(("family", "directed"), NETWORK_TYPES)
def test_a_new_nodes_group_follows_from_the_joint_posterior(family, directed):
    ties, options = small_network(family, directed), {"family": family, "directed": directed}
    known = EIGHT[:7].rename_axis("id")
    fitted = ESBM(ties[:7, :7], data=known, attributes="~ role", prior=Ewens(2), **options).fit(
        **QUICK
    )
    groups = fitted.partition.to_numpy()
    options_of_node = np.array([[*groups, group] for group in range(groups.max() + 2)])
    logs = Ewens(2).logpmf(options_of_node) + block_truth.loglikes(ties, options_of_node, **options)
    assert fitted.predict_group(ties).loc[7].tolist() == pytest.approx(special.softmax(logs))

    mates = options_of_node[:, :7] == options_of_node[:, [7]]
    logs += np.log((1 + mates @ (known["role"] == "c").to_numpy(int)) / (3 + mates.sum(axis=1)))
    edges = pd.DataFrame(np.argwhere(ties)).assign(weight=ties[ties > 0])
    placed = fitted.predict_group(edges, data=EIGHT[7:].rename_axis("id"))
    assert placed.loc[7].tolist() == pytest.approx(special.softmax(logs))
    assert placed.columns[-1] == "new"


def test_new_nodes_by_id_and_by_attribute_alone(results):
    placed = results.predict_group([("new", mate) for mate in range(25, 31)] + [("other", 1)])
    assert placed.loc["new"].idxmax() == 2
    nodes = NODES.assign(age=40 + 10.5 * TRUTH + np.arange(30) % 3)
    fitted = ESBM(EDGES, data=nodes, actor="id", attributes="~ center(age)").fit(**QUICK)
    placed = fitted.predict_group([], data={"id": [31, 32], "age": [41, 62]}).drop(columns="new")
    assert placed.loc[31, 0] / placed.loc[31, 2] > 100 * placed.loc[32, 0] / placed.loc[32, 2]
    with pytest.raises(DataError, match="already has 3"):
        fitted.predict_group([], data={"id": [3], "age": [41]})
    with pytest.raises(DataError, match="new nodes with known ones"):
        results.predict_group([(1, 2)])


def test_bayes_factors_match_enumeration():
    ties, labels = small_network("bernoulli", False), all_partitions(8)[100]
    first, second = (ESBM(ties, prior=Ewens(alpha)).fit(**QUICK) for alpha in (0.3, 8))
    truths = [exact_posterior(ties, fitted.model.prior)[1] for fitted in (first, second)]
    for rival, truth in ((labels, first.model.loglike(labels)), (second, truths[1])):
        factor = first.log_bayes_factor(rival, particles=1024, n_jobs=1)
        assert abs(factor - (truths[0] - truth)) < 4 * factor.mcse < 1
    other = ESBM(1 - ties).fit(**QUICK)
    with pytest.raises(DataError, match="different ties"):
        first.log_bayes_factor(other)


def test_harmonic_mean_warns(results):
    with pytest.warns(ConvergenceWarning, match="overstates"):
        estimate = results.log_evidence(method="harmonic")
    assert estimate == pytest.approx(np.log(1600) - special.logsumexp(-results.loglikes))


def test_chains_that_disagree_warn_and_say_so_in_the_summary():
    model = ESBM(planted(np.arange(300) % 6, 0.01 + 0.1 * np.eye(6), 0))
    with pytest.warns(ConvergenceWarning, match="disagree"):
        fitted = model.fit(draws=8, burnin=0, seed=1)
    assert not fitted.converged
    assert fitted.rhat.max() > 1.05
    assert "Warning: The chains disagree" in fitted.summary().as_text()


def test_a_posterior_with_no_doubt_counts_as_converged():
    fitted = ESBM(planted(np.arange(120) % 2, np.eye(2), 0)).fit(draws=30, burnin=20, seed=1)
    assert fitted.converged
    assert fitted.credible_ball().radius == 0
    assert fitted.log_evidence(particles=256) == pytest.approx(
        fitted.model.loglike(fitted.partition) + fitted.model.prior.logpmf(fitted.partition)
    )


def test_summary_and_pickle(results):
    summary = pickle.loads(pickle.dumps(results)).summary()
    assert summary.facts["Groups"] == "3"
    assert summary.facts["Log-likelihood"] == f"{results.model.loglike(TRUTH):.2f}"
    assert summary.as_latex() == results.summary().as_latex()


def test_plots_show_the_sorted_ties_and_every_chain(results):
    ax = results.plot(ax=Figure().subplots())
    cells = np.reshape(ax.collections[0].get_array(), (30, 30))
    assert cells[:14, :14].sum() == TIES[:14, :14].sum()
    ax = results.plot("coclustering", ax=Figure().subplots())
    assert ax.collections[0].get_array().sum() == pytest.approx(results.coclustering.sum().sum())
    panels = results.plot("traces", ax=Figure().subplots(3))
    assert np.array_equal(np.ravel([line.get_ydata() for line in panels[2].lines]), results.ngroups)


@pytest.mark.filterwarnings("ignore:This run of")
def test_ctrl_c_ends_a_fit_that_would_take_days(results):
    timer = threading.Timer(0.2, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        results.model.fit(burnin=10**9, thin=10**6, n_jobs=1)
    assert np.array_equal(results.model.fit(**QUICK).labels, results.labels)
