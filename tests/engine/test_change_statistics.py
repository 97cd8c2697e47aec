"""The changes that the sampler reckons move by move equal recomputation, for every term."""

from contextlib import nullcontext
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.chains import EXTRAS, LINKED, as_if_large, exact_law, one_chain, small_model
from support.examples import example_models

from erpm import ERPM
from erpm.engine import plan
from erpm.engine.taper import Taper, log_weights

EXAMPLES = {name: rest for name, *rest in example_models()}
LIMITS = [{}, {"max_size": 5}, {"min_groups": 2, "max_groups": 6}]
# Settings that send pair terms to the table by actor, the table by kind, and the kernel itself.
LAYOUTS = [(200, 400, 50), (0, 400, 50), (0, 1, 0)]
# Settings that give every group a tally: by kind, by rank, and by ranks that share their bins.
TALLIES = [
    None,
    {},
    {"MOST_KINDS": 1, "TALLIED_DEGREE": 99},
    {"MOST_KINDS": 1, "FEWEST_BINS": 4, "SMALLEST_TALLIED": 4},
]


@cache
def example(name, limits):
    formula, data, options = EXAMPLES[name]
    return ERPM(formula, data, **options, **LIMITS[limits])


@pytest.mark.parametrize("name", EXAMPLES)
@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 2**32),
    limits=st.integers(0, len(LIMITS) - 1),
    layout=st.sampled_from(LAYOUTS),
    tallies=st.sampled_from(TALLIES),
    tapered=st.booleans(),
    sweeps=st.integers(1, 12),
)
def test_accepted_changes_add_up_to_the_recomputed_change(
    name, seed, limits, layout, tallies, tapered, sweeps
):
    model = example(name, limits)
    settings = dict(zip(["SMALL_BLOCK", "MOST_KINDS", "MOST_TIES"], layout, strict=True))
    large = nullcontext() if tallies is None else as_if_large(**tallies)
    with mock.patch.multiple(plan, **settings), large:
        chain = one_chain(model, seed)
    chain.shares = np.ones(len(chain.shares))
    before = model._compiled.observed
    theta = np.random.default_rng(seed).normal(size=len(before)) / (1 + np.abs(before))
    chain.taper = Taper(before + 1, 1 + np.abs(before)) if tapered else None
    draws = chain.run(theta, 1, thin=sweeps, keep_labels=True)
    after = model._compiled.statistics(draws.labels[0, 0])
    np.testing.assert_allclose(draws.statistics[0, 0], after, rtol=1e-10, atol=1e-10)
    gained = log_weights(after, theta, chain.taper) - log_weights(before, theta, chain.taper)
    assert chain._runners[0].energy_gained == pytest.approx(gained, abs=1e-8)


@pytest.mark.parametrize("n_values", [2, 8, 9, 64, 65, 512, 1200])
def test_ranked_trees_of_every_depth_give_the_recomputed_change(n_values):
    rng, n = np.random.default_rng(n_values), 1200
    ages = rng.normal(size=n_values)[rng.permutation(n) % n_values]
    model = ERPM("team ~ diff(age)", pd.DataFrame({"team": np.arange(n) % 6, "age": ages}))
    with as_if_large(MOST_KINDS=1):
        chain = one_chain(model, 1)
    after = model._compiled.statistics(chain.run([-0.01], 1, keep_labels=True).labels[0, 0])
    change = (after - model._compiled.observed)[0]
    assert abs(change) > 1
    assert chain._runners[0].energy_gained == pytest.approx(-0.01 * change)


@pytest.mark.parametrize("terms", [LINKED, EXTRAS], ids=["folded", "tracked"])
def test_probed_changes_are_those_of_real_neighbours(terms):
    model = small_model(terms, 7, [0, 0, 1, 1, 1, 2, 3])
    theta, chain = np.array(list(terms.values())), one_chain(model, 1)
    start = chain.labels.copy()
    changes = chain.probe(theta, 2000, np.ones(len(chain.shares))).changes
    possible = exact_law(model, theta)[1] - model._compiled.observed
    assert len(changes) > 500
    assert np.abs(changes[:, None] - possible).max(axis=2).min(axis=1).max() < 1e-10
    np.testing.assert_array_equal(chain.labels, start)
