"""Each call that a failed fit proposes can be pasted, and leads to a table."""

import re
import warnings

import numpy as np
import pandas as pd

import erpm
from erpm import ERPM
from erpm.estimation.simulated import search, tapering


def calls_in(message):
    return re.findall(r"model\.(?:update\(.*?\)\.)?fit\((?:[^()]|\([^()]*\))*\)", message)


def advice_of(model, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert not model.fit(seed=1, **options).converged
    (warning,) = caught
    return str(warning.message)


def follow(call, model):
    results = eval(call.replace(".fit(", ".fit(seed=1, "), {"model": model})
    assert results.converged
    assert "Converged" in results.summary(llf=False).as_text()
    return results


def one_large_group():
    sizes = [16] + [3] * 2 + [2] * 4 + [1] * 16
    groups = np.repeat(np.arange(len(sizes)), sizes)
    rng = np.random.default_rng(2)
    kin = np.where(rng.random(len(groups)) < 0.75, groups == 0, rng.integers(0, 3, len(groups)))
    return pd.DataFrame({"g": groups, "kin": kin, "x": rng.normal(size=len(groups))})


def test_every_remedy_for_a_degenerate_model_works():
    model = ERPM("g ~ ngroups + sqsizes + same(kin) + diff(x)", one_large_group())
    calls = calls_in(advice_of(model, fixed={"diff(x)": -0.01}))
    assert calls[0] == "model.fit(taper=True, fixed={'diff(x)': -0.01})"
    assert "fix_sizes=True" in calls[-1]
    for call in calls:
        assert follow(call, model).fixed == {"diff(x)": -0.01}


def test_diminishing_returns_are_offered_where_a_pair_term_snowballs():
    model = ERPM("g ~ ngroups + same(kin)", one_large_group())
    (call,) = [call for call in calls_in(advice_of(model)) if "lam=3" in call]
    assert follow(call, model).params["same(kin, lam=3)"] > 0


def test_a_size_model_is_offered_a_taper_that_works():
    model = ERPM("g ~ ngroups + sqsizes", one_large_group())
    for call in calls_in(advice_of(model)):
        follow(call, model)


def test_nothing_is_proposed_that_is_already_set(monkeypatch):
    model = ERPM("g ~ same(kin) + diff(x)", one_large_group(), fix_sizes=True)
    with monkeypatch.context() as patch:
        for module in (search, tapering):
            patch.setattr(module, "allowance", lambda *arguments: search.Allowance(1e4, 3e4))
        first, second = advice_of(model), advice_of(model, taper=True)
    assert "fix_sizes" not in first + second
    assert calls_in(first)[0] == "model.fit(taper=True)"
    assert calls_in(second)[0] == "model.fit(method='pseudo')"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erpm.ConvergenceWarning)  # of few groups
        for call in {*calls_in(first), *calls_in(second)}:
            follow(call, model)
