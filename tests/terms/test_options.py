"""`lam=`, `k=`, `each=` and `levels=`, from the sampler to a saved fit."""

from contextlib import nullcontext

import numpy as np
import pytest
from support.chains import as_if_large, exact_law, one_chain, small_model, spacing
from support.enumeration import frequencies_pvalue

import erpm

MODELS = {
    "lam": {"same(sex, lam=2)": 0.4, "tie(z, lam=3)": 0.5, "similar(x, 0, lam=1.5)": -0.4},
    "k": {"same(sex, k=3)": 0.8, "diff(x, k=3)": -0.1, "tie(z, k=3)": 0.6},
    "levels": {
        "same(sex, each=True)": [0.6, -0.4],
        "mix(club, levels={'some': [(0, 0), (0, 2), (1, 2)]})": 0.5,
    },
}


@pytest.mark.parametrize("mode", [nullcontext, as_if_large])
@pytest.mark.parametrize("name", MODELS)
def test_chains_draw_from_the_enumerated_law(name, mode):
    model, theta = small_model(MODELS[name], 6), np.hstack(list(MODELS[name].values()))
    partitions, _, chances = exact_law(model, theta)
    with mode():
        chain = one_chain(model, 1)
    draws = chain.run(theta, 5000, thin=spacing(chain, theta, chances), keep_labels=True)
    assert frequencies_pvalue(draws.labels[0], partitions, chances) > 1e-3


@pytest.mark.parametrize("name", MODELS)
def test_an_exact_fit_matches_the_observed_statistics_and_survives_saving(name, tmp_path):
    model = small_model(MODELS[name], 8, [0, 0, 1, 0, 0, 1, 0, 1])
    fixed = {"tie(z, k=3)": 0.5} if name == "k" else {}  # there is only one triangle
    results = model.fit(method="exact", fixed=fixed, seed=1)
    _, statistics, chances = exact_law(model, results.params)
    free = ~results.params.index.isin(fixed)
    np.testing.assert_allclose((chances @ statistics)[free], model.statistics()[free], rtol=1e-6)
    results.save(tmp_path / "fit.erpm")
    loaded = erpm.load(tmp_path / "fit.erpm")
    assert loaded.model.statistics().equals(model.statistics())
    assert str(loaded.gof(nsim=50, seed=1)) == str(results.gof(nsim=50, seed=1))
