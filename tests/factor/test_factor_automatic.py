"""The automatic spike, the bound on memory, and saved fits."""

import numpy as np
import pandas as pd
import pytest
from support.factors import QUICK

import erpm
from erpm import DataWarning
from erpm.factor import CUSP, draws

pytestmark = pytest.mark.filterwarnings("ignore::erpm.ConvergenceWarning")
SHORT = QUICK | {"draws": 100, "chains": 1, "seed": 1}


def survey(nitems, nrows, ntraits):
    rng = np.random.default_rng(1)
    traits = rng.normal(size=(nrows, ntraits))
    return 0.6 * traits[:, np.arange(nitems) % ntraits] + 0.8 * rng.normal(size=(nrows, nitems))


@pytest.mark.parametrize("method", ["gibbs", "variational"])
@pytest.mark.parametrize(("shape", "unit"), [((25, 300, 5), 1), ((40, 400, 8), 50)])
def test_the_automatic_spike_finds_the_traits_in_any_units(shape, unit, method):
    model = CUSP(unit * survey(*shape), spike_variance="auto")
    assert model.fit(method=method, **SHORT).nfactors == pytest.approx(shape[2], abs=0.3)


def test_the_automatic_spike_finds_nothing_in_noise():
    noise = np.random.default_rng(1).normal(size=(200, 20))
    assert CUSP(noise, spike_variance="auto").fit(**SHORT).nfactors < 0.3


def test_the_default_spike_points_to_the_automatic_one():
    with pytest.warns(DataWarning, match="spike_variance='auto'"):
        CUSP(survey(25, 300, 5)).fit(**SHORT)


def test_loadings_that_would_pass_the_memory_are_thinned(monkeypatch):
    model = CUSP(survey(10, 300, 2), spike_variance="auto")
    whole = model.fit(**SHORT)
    monkeypatch.setattr(draws, "_MOST_BYTES", 8_000)
    thinned = model.fit(**SHORT)
    assert thinned._draws.loadings.nbytes < 12_000 < whole._draws.loadings.nbytes
    pd.testing.assert_frame_equal(thinned.diagnostics(), whole.diagnostics())


@pytest.mark.parametrize("method", ["gibbs", "variational"])
def test_a_saved_fit_comes_back_whole(method, tmp_path):
    items = pd.DataFrame(survey(10, 300, 2)).add_prefix("q")
    results = CUSP(items, scale=True, spike_variance="auto").fit(method=method, **SHORT)
    results.save(tmp_path / "fit")
    loaded = erpm.load(tmp_path / "fit")
    assert loaded.summary().as_text() == results.summary().as_text()
    pd.testing.assert_frame_equal(loaded.predict(items[:5]), results.scores[:5])
    assert loaded.model.fit(method=method, **SHORT).nfactors == results.nfactors


def test_variational_intervals_are_marked():
    results = CUSP(survey(10, 300, 2), spike_variance="auto").fit(method="variational", **SHORT)
    with pytest.warns(UserWarning, match="too narrow"):
        results.conf_int()
    assert "*" not in results.summary().as_text()
