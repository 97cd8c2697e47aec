"""Both checks, and the exact solver, against a linear program over every partition."""

from collections import Counter

import numpy as np
import pytest
from support.random_designs import checked_verdict, random_case, true_verdict, without_recursion

from erpm.engine.exact import exact_cost, exact_model
from erpm.errors import InfiniteEstimateError
from erpm.estimation.exact import maximize


@pytest.fixture(scope="module")
def cases():
    made = [random_case(seed) for seed in [*range(20), 1393, 2417]]
    made += [
        random_case(seed, **{kind: True}) for seed in range(8) for kind in ("options", "counts")
    ]
    return [(compiled, theta, true_verdict(compiled, theta)) for compiled, theta in made]


def test_small_models_are_decided_exactly(cases):
    for compiled, theta, truth in cases:
        if np.isfinite(exact_cost(compiled.design)):
            assert checked_verdict(compiled, theta) == truth, compiled.design.names


def test_the_proofs_for_large_models_are_sound_and_seldom_miss(cases):
    with without_recursion():
        tally = Counter((truth, checked_verdict(c, theta)) for c, theta, truth in cases)
    assert tally["finite", "finite"] > 3
    assert tally["finite", "infinite"] == tally["finite", "unidentified"] == 0
    assert tally["infinite", "unidentified"] == 0
    assert tally["infinite", "infinite"] > 5 * tally["infinite", "finite"]
    assert tally["unidentified", "unidentified"] > 5 * tally["unidentified", "finite"]


def test_the_exact_solver_converges_exactly_when_the_estimate_is_finite(cases):
    for compiled, theta, truth in cases:
        if truth != "unidentified" and np.isfinite(exact_cost(compiled.design)):
            arguments = exact_model(compiled), compiled.observed, theta, theta == 0
            if truth == "finite":
                assert maximize(*arguments).converged, compiled.design.names
            else:
                with pytest.raises(InfiniteEstimateError):
                    maximize(*arguments)
