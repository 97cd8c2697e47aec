"""Learned block priors, unobserved pairs, and ESC and ERPM priors, against enumeration."""

import numpy as np
import pandas as pd
import pytest
from support.block_truth import (
    EIGHT,
    NETWORK_TYPES,
    TEAM_PARAMS,
    TEAM_TERMS,
    exact_posterior,
    loglikes,
    planted,
    small_network,
    team_prior,
)
from support.enumeration import all_partitions, frequencies_pvalue

from erpm import ERPM, DataError, DataWarning, ERPMError
from erpm.blockmodels import ESBM
from erpm.blockmodels.esbm.starts import _forced
from erpm.descriptives import adjusted_rand_index
from erpm.distributions import ESC, Gnedin

HIDDEN = [(0, 1), (1, 4), (2, 3), (3, 5)]
RUN = {"draws": 1000, "burnin": 50, "thin": 4, "seed": 1, "n_jobs": 1}
AUTO = {"draws": "auto", "seed": 1, "n_jobs": 1}
BRIEF = {"draws": 50, "burnin": 30, "chains": 1, "seed": 1}
PEOPLE = EIGHT.set_axis(pd.Index(list("stuvwxyz"), name="name"))


def assert_exact(results, chances, evidence):
    partitions = all_partitions(results.model.nobs)
    assert frequencies_pvalue(results.labels, partitions, chances) > 1e-3
    found = results.log_evidence(particles=1024, n_jobs=1)
    assert abs(found - evidence) < 4 * found.mcse < 1.2


@pytest.mark.parametrize(
    ("form", "shapes"),
    [
        *zip(
            NETWORK_TYPES,
            [("auto", "auto"), ("auto", 2), ("auto", "auto"), (0.5, "auto")],
            strict=True,
        )
    ],
)
def test_learned_shapes_and_unobserved_pairs_match_enumeration(form, shapes):
    options = dict(zip(("family", "directed", "a", "b"), form + shapes, strict=True))
    ties, options["unobserved"] = small_network(*form, 6), HIDDEN
    model, some = ESBM(ties, **options), all_partitions(6)[::50]
    expected = loglikes(ties, some, **options)
    np.testing.assert_allclose([model.loglike(z) for z in some], expected, atol=2e-3)
    assert_exact(
        model.fit(**RUN | {"draws": 300, "thin": 25}),
        *exact_posterior(ties, Gnedin(0.5), **options),
    )


@pytest.mark.parametrize(("family", "shape"), [("bernoulli", "auto"), ("poisson", 1)])
def test_the_held_out_score_is_a_ratio_of_evidences(family, shape):
    ties, options = small_network(family, False, 6), {"family": family, "a": shape, "b": shape}
    hidden = [tuple(np.argwhere(ties)[0]), tuple(np.argwhere(np.triu(ties == 0, 1))[0])]
    score = ESBM(ties, unobserved=hidden, **options).fit(**RUN).held_out_score

    def evidence(pairs):
        return exact_posterior(ties, Gnedin(0.5), unobserved=pairs, **options)[1]

    exact = evidence(hidden[:1]) + evidence(hidden[1:]) - 2 * evidence(hidden)
    assert abs(score - exact) < 4 * score.mcse < 0.4


@pytest.mark.parametrize("prior", [ESC.poisson(1.5), ESC({2: 0.5, 4: 0.3, 6: 0.2})], ids=repr)
def test_an_esc_prior_matches_enumeration(prior):
    ties, options = small_network("bernoulli", False, 6), {"a": 3, "b": 3}
    results = ESBM(ties, prior=prior, **options).fit(**RUN)
    assert_exact(results, *exact_posterior(ties, prior, **options))


@pytest.mark.parametrize(
    ("n", "limits"),
    [
        (6, {}),
        (6, {"min_size": 2, "max_size": 3}),  # no move, merge or split joins 2+2+2 with 3+3
        (6, {"min_size": 3, "max_size": 3}),
        (7, {"max_size": 4, "min_groups": 3, "max_groups": 4}),
    ],
)
def test_an_erpm_prior_matches_enumeration(n, limits):
    people = PEOPLE[:n]
    prior = ERPM(TEAM_TERMS, people.sort_values("age"), **limits)  # to be matched by name
    ties, options = small_network("bernoulli", False, n), {"a": 3, "b": 3}
    results = ESBM(ties, data=people, prior=(prior, TEAM_PARAMS), **options).fit(**RUN)
    assert_exact(results, *exact_posterior(ties, team_prior(people, **limits), **options))


@pytest.mark.parametrize("sizes", [[5, 5, 6], [16], [1] * 16, [7, 4, 3, 2]])
def test_any_start_can_be_brought_within_the_limits(sizes):
    model = ESBM(planted(np.zeros(16, int), [[0.3]], 1), prior=ESC({4: 0.5, 5: 0.5}))
    labels = _forced(model._target.cohesion, np.repeat(np.arange(len(sizes)), sizes))
    assert np.bincount(labels).tolist() == [4] * 4


def test_unusable_priors_are_refused_with_the_reason():
    ties, people = small_network("bernoulli", False), PEOPLE.assign(team=list("aabbccdd"))
    model = ERPM("team ~ ngroups", people)
    refused = [
        (model, "needs its parameters"),
        ((ERPM("team ~ diff(age)", people, fix_sizes=True), [0]), "fix_sizes"),
        ((ERPM("team ~ ngroups", people[:6]), [0]), "6 actors.*not the network's 8"),
        (
            (ERPM("team ~ ngroups", people.add_prefix("n", axis=0)), [0]),
            "not the",
        ),
        ((ERPM("team ~ ngroups", people, by="role"), [0]), "no wave= or by="),
    ]
    for prior, reason in refused:
        with pytest.raises(ERPMError, match=reason):
            ESBM(ties, data=people, prior=prior)
    pairs = ESBM(ties, data=people, prior=(model.update(max_size=2), [0]))
    with pytest.raises(DataError, match=r"sizes 4 to 4, which ERPM\(ngroups\) forbids"):
        pairs.fit(start=np.arange(8) % 2)
    fitted = model.fit()
    assert ESBM(ties, data=people, prior=fitted).prior[1].equals(fitted.params)


brief = pytest.mark.filterwarnings("ignore::erpm.ConvergenceWarning")


@brief
def test_many_small_cliques_need_a_learned_prior_and_the_default_says_so():
    teams = np.arange(150) // 5
    ties = planted(teams, np.eye(30), 1)
    with pytest.warns(DataWarning, match="about 30.*a='auto', b='auto'"):
        assert "a='auto'" in ESBM(ties).fit(**BRIEF).summary().as_text()
    ESBM(ties, a=1, b=1).fit(**BRIEF)  # whoever states the prior is not warned
    learned = ESBM(ties, a="auto", b="auto").fit(**AUTO)
    assert adjusted_rand_index(learned.partition, teams) == 1
    chances = learned.predict([(0, 1), (0, 5)])
    assert chances.iloc[0] > 0.98 > 0.001 > chances.iloc[1]
    assert learned.predict_group([("new", node) for node in range(5)]).loc["new", 0] > 0.9


@brief
def test_two_faint_communities_are_not_lost():
    groups = np.arange(800) % 2
    results = ESBM(planted(groups, 0.016 + 0.018 * np.eye(2), 1)).fit(**BRIEF)
    assert adjusted_rand_index(results.partition, groups) > 0.5


@brief
def test_hubs_are_named_but_a_dense_group_is_not():
    rng, groups = np.random.default_rng(1), np.arange(200) % 2
    weights = np.where(np.arange(200) < 16, 6, 1)
    means = np.outer(weights, weights) * np.where(groups[:, None] == groups, 0.04, 0.005)
    with pytest.warns(DataWarning, match="hubs.*DCSBM"):
        ESBM(planted(np.arange(200), means.clip(max=1), rng), a="auto", b="auto").fit(**BRIEF)
    club = (np.arange(200) < 30).astype(int)
    results = ESBM(planted(club, [[0.03, 0.005], [0.005, 0.9]], rng)).fit(**BRIEF)
    assert adjusted_rand_index(results.partition, club) == 1
