"""fix_counts in exact computation, against a list of every allowed partition."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax
from support.enumeration import frequencies_pvalue, partition_keys, with_counts_of

from erpm import ERPM
from erpm.engine.exact import exact_model, size_model
from erpm.engine.starts import extreme_starts

CASES = {
    "couples": ("00112233", "fmfmfmfm"),
    "one size, three kinds": ("00112233", "ffmmfmfm"),
    "heads": ("000112334", "hoohohhoh"),
    "roles": ("000111222", "abcaabccb"),
    "one level": ("0001122", "aaaaaaa"),
    "a level that cannot move": ("0001122", "xxaaaaa"),
}
THETA = np.array([-0.7, 0.5, 0.2])


@pytest.fixture(params=CASES)
def case(request):
    groups, roles = (np.array(list(text)) for text in CASES[request.param])
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"g": groups, "role": roles, "x": rng.normal(size=len(roles))})
    data = data.assign(c=rng.integers(2, size=len(data))).sample(frac=1, random_state=1)
    model = ERPM("g ~ diff(x) + same(c) + sqsizes", data, fix_counts="role")
    return model._compiled, with_counts_of(data["g"], data["role"])


@pytest.mark.parametrize("build", ["subsets", "sizes"])
def test_constant_moments_draws_and_pairs(case, build):
    compiled, allowed = case
    exact = exact_model(compiled) if build == "subsets" else size_model(compiled.design)
    columns = slice(None) if build == "subsets" else slice(2, None)
    theta, statistics = THETA[columns], compiled.statistics(allowed)[:, columns]
    chances = softmax(statistics @ theta)

    constant, mean, cov = exact.moments(theta)
    assert constant == pytest.approx(logsumexp(statistics @ theta))
    assert mean == pytest.approx(chances @ statistics)
    gaps = statistics - mean
    assert cov == pytest.approx((gaps.T * chances) @ gaps, abs=1e-9)

    labels, drawn = exact.sample(theta, 4000, np.random.default_rng(1))
    assert frequencies_pvalue(labels, allowed, chances) > 1e-3
    assert drawn == pytest.approx(compiled.statistics(labels)[:, columns])

    first, second = np.triu_indices(allowed.shape[1])
    truth = chances @ (allowed[:, first] == allowed[:, second])
    assert exact.together(theta, first, second) == pytest.approx(truth)

    farthest, reached = exact.extreme(theta, theta)
    assert reached @ theta == pytest.approx((statistics @ theta).max())
    assert partition_keys(farthest)[0] in partition_keys(allowed)


def test_random_starts_keep_the_counts(case):
    compiled, allowed = case
    rng = np.random.default_rng(1)
    starts = np.vstack([extreme_starts(compiled.design.layout, rng) for _ in range(20)])
    assert np.isin(partition_keys(starts), partition_keys(allowed)).all()
    assert len(set(partition_keys(starts))) > 3
