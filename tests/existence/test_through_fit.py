"""Models that have no estimate, as users write them."""

import time

import numpy as np
import pandas as pd
import pytest
from support.shared import shared_tables

from erpm import ERPM
from erpm.errors import IdentificationError, InfiniteEstimateError
from erpm.estimation.existence import check_finite
from erpm.estimation.existence.identification import check_identification
from erpm.runtime.threads import OutOfTimeError


def model(terms, n=48, **options):
    rows = np.arange(n)
    team = np.repeat(np.arange(n // 4), [3, 4, 5] * (n // 12))
    actors = pd.DataFrame(
        {"team": team, "alone": rows, "track": team % 2, "year": 2020, "age": rows * 7 % 11}
    )
    strangers = 1.0 * (np.abs(rows[:, None] - rows) == 6)
    formula = terms if "~" in terms else f"team ~ {terms}"
    return ERPM(formula, actors, networks={"acq": strangers}, **options)


@pytest.mark.parametrize("n", [12, 48])
@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("sqsizes + cliques(2)", r"sqsizes and cliques\(2\) are collinear"),
        ("ngroups + diff(year)", r"diff\(year\) is constant"),
        ("sqsizes + same(year)", r"sqsizes and same\(year\) are collinear"),
    ],
)
def test_unidentified_models_are_refused(terms, message, n):
    with pytest.raises(IdentificationError, match=message):
        model(terms, n).fit(seed=1)


@pytest.mark.parametrize("options", [{"min_groups": 12, "max_groups": 12}, {"fix_sizes": True}])
def test_ngroups_with_a_fixed_number_of_groups(options):
    with pytest.raises(IdentificationError, match="ngroups is constant"):
        model("ngroups + diff(age)", **options).fit(seed=1)


@pytest.mark.parametrize(("n", "method"), [(12, "exact"), (12, "mcmc"), (48, "auto")])
@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("ngroups + tie(acq)", r"(?s)tie\(acq\) is -inf.*Drop tie\(acq\)"),
        ("alone ~ ngroups", r"ngroups is \+inf"),
        ("cliques(2) + same(track)", r"same\(track\) - cliques\(2\).*merge levels"),
        ("ngroups + ndistinct(track)", r"ngroups - ndistinct\(track\)"),
        ("cliques(2) + mix(C(track))", "mix"),
    ],
)
def test_infinite_estimates_are_refused(terms, message, n, method):
    with pytest.raises(InfiniteEstimateError, match=message):
        model(terms, n).fit(method=method, seed=1)


def advice(refused, **options):
    """The calls that the error proposes."""
    with pytest.raises((IdentificationError, InfiniteEstimateError)) as error:
        refused.fit(seed=1, **options)
    return [line.strip() for line in str(error.value).splitlines() if line.startswith(" ")]


def couples(terms, **options):
    ages = [25, 31, 30, 28, 41, 38, 36, 44, 52, 47, 33, 29]
    actors = pd.DataFrame({"pair": np.arange(12) // 2, "sex": ["f", "m"] * 6, "age": ages})
    return ERPM(f"pair ~ {terms}", actors, **options)


@pytest.mark.parametrize(
    ("refused", "fixed", "first"),
    [
        (model("ngroups + tie(acq)", 12), {}, 'fixed={"tie(acq)": float("-inf")}'),
        (model("ngroups + diff(age) + tie(acq)", 12), {"ngroups": 0.5}, '"ngroups": 0.5'),
        (model("cliques(2) + same(track)", 12), {}, 'fixed={"same(track)"'),
        (model("sqsizes + cliques(2)", 12), {}, '". ~ . - cliques(2)"'),
        (model("sqsizes + sociability(C(track)) + diff(year)", 12), {}, "- diff(year)"),
        (couples("same(sex) + diff(age)", fix_sizes=True), {}, "fix_counts='sex'"),
        (couples("ngroups + sqsizes + diff(age)"), {}, "fix_sizes=True"),
        (couples("same(sex) + diff(age)", fix_counts="sex"), {}, '". ~ . - same(sex)"'),
    ],
)
def test_every_call_that_is_advised_leads_to_a_table(refused, fixed, first):
    calls = advice(refused, fixed=fixed)
    assert first in calls[0]
    for call in calls[: 1 if "fix_sizes" in first else None]:
        results = eval(call, {"model": refused})
        assert results.converged
        assert results.params.index[0] in str(results.summary())


def test_real_couples_are_sent_to_fix_counts():
    people, _ = shared_tables("mroz_couples")
    refused = ERPM("group ~ same(sex) + diff(age) + diff(educ)", people, fix_sizes=True)
    first = advice(refused)[0]
    assert first == """model.update(". ~ . - same(sex)", fix_counts='sex').fit()"""
    results = eval(first.replace("fit()", "fit(seed=1, tol=0.1, n_jobs=1)"), {"model": refused})
    # From a sampler written apart from this package. Dropping the term would give -0.25.
    assert results.params["diff(age)"] == pytest.approx(-0.399, abs=0.02)


@pytest.mark.parametrize("check", [check_identification, check_finite])
def test_the_checks_stop_at_a_deadline(check):
    arguments = model("ngroups + diff(age)")._compiled, np.ones(2, dtype=bool), np.zeros(2)
    check(*arguments, deadline=time.monotonic() + 600)
    with pytest.raises(OutOfTimeError):
        check(*arguments, deadline=time.monotonic() - 1)


def test_class_never_varies_within_a_party_on_the_titanic():
    passengers, _ = shared_tables("titanic")
    with pytest.raises(InfiniteEstimateError, match=r"2 \* same\(pclass\) - sqsizes"):
        ERPM("group ~ ngroups + sqsizes + same(pclass)", passengers).fit(seed=1)
