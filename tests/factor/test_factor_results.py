import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.linalg import orthogonal_procrustes
from support.factors import METHODS, QUICK, covariances, dense_design, survey

from erpm import ConvergenceWarning, DataError, DataWarning, ERPMError
from erpm.factor import CUSP
from erpm.factor.adequacy import chance_eigenvalue
from erpm.factor.alignment import align_factors
from erpm.factor.draws import LoadingDraws

ITEMS, LOADINGS, FACTORS = dense_design(300, 12, 3, seed=5)
ITEMS.index = pd.Index([f"p{row}" for row in range(300, 0, -1)], name="person")
ITEMS = ITEMS.rename(columns={"q0": "R&D <b> $x_%$"})


@pytest.fixture(scope="module", params=METHODS)
def results(request):
    return CUSP(ITEMS).fit(method=request.param, seed=1, **QUICK)


def test_the_truth_is_recovered(results):
    assert results.converged
    assert results.nfactors == pytest.approx(3, abs=0.2)
    turn = orthogonal_procrustes(results.loadings, LOADINGS)[0]
    assert np.sqrt(np.mean((results.loadings.to_numpy() @ turn - LOADINGS) ** 2)) < 0.15
    assert np.mean((results.scores.to_numpy() @ turn - FACTORS) ** 2) < 0.2
    np.testing.assert_allclose(results.reliability, results.scores.var(), atol=0.08)


def test_tables_match_a_recomputation_from_the_draws(results):
    matrices = covariances(results._draws.loadings, results._draws.noise_variances)
    spreads = np.sqrt(np.einsum("djj->dj", matrices))
    correlations = matrices / spreads[:, None] / spreads[:, :, None]
    for name, draws in (("covariance", matrices), ("correlation", correlations)):
        np.testing.assert_allclose(getattr(results, name), draws.mean(axis=0), atol=1e-12)
        ends = np.quantile(draws, [0.05, 0.95], axis=0)
        np.testing.assert_allclose(results.conf_int(name, alpha=0.1), ends, atol=1e-12)
    gaps = (correlations - ITEMS.corr().to_numpy())[:, *np.triu_indices(12)]
    assert results.mean_squared_deviation == pytest.approx(np.mean(gaps**2))
    weights = np.linalg.solve(matrices, results._factors.loadings).mean(axis=0)
    np.testing.assert_allclose(results.scores, (ITEMS - ITEMS.mean()) @ weights, atol=1e-10)
    assert results.nfactors_pmf @ results.nfactors_pmf.index == pytest.approx(results.nfactors)


def test_labels_are_kept(results):
    assert results.scores.index.identical(ITEMS.index)
    assert list(results.scores) == ["factor1", "factor2", "factor3"]
    for name in ("correlation", "covariance", "loadings", "standardized_loadings"):
        table, (lower, upper) = getattr(results, name), results.conf_int(name)
        assert table.index.equals(ITEMS.columns)
        assert ((lower <= table) & (table <= upper)).all(axis=None)


def test_predictions_are_on_the_scale_of_the_fit(results):
    some = ITEMS.iloc[:2, ::-1].assign(team="a")
    pd.testing.assert_frame_equal(results.predict(some), results.scores[:2])
    np.testing.assert_allclose(results.predict(ITEMS.to_numpy()[:1]), results.predict()[:1])
    with pytest.raises(DataError, match="lack or repeat 'q3'"):
        results.predict(ITEMS.drop(columns="q3"))
    with pytest.raises(DataError, match="12 items"):
        results.predict(np.ones((2, 3)))


def test_other_seeds_and_methods_give_the_same_orientation(results):
    other = CUSP(ITEMS).fit(seed=2, **QUICK)
    np.testing.assert_allclose(
        other.standardized_loadings, results.standardized_loadings, atol=0.06
    )


@pytest.mark.parametrize("rotation", ["varimax", "principal"])
def test_alignment_undoes_any_rotation_order_and_sign(rotation):
    # Equal blocks of items: the principal axes of a balanced battery are far from simple.
    simple = np.kron(np.diag([0.9, 0.8, 0.7]), np.ones((4, 1)))
    turns = stats.ortho_group.rvs(5, size=50, random_state=1)
    draws = LoadingDraws(np.pad(simple, [(0, 0), (0, 2)]) @ turns, np.ones((50, 12)))
    aligned = align_factors(draws, np.ones(12), 3, rotation).loadings
    np.testing.assert_allclose(aligned, np.broadcast_to(simple, aligned.shape), atol=1e-4)


def test_varimax_separates_traits_whose_principal_axes_mix_them():
    loadings = np.repeat([[0.8, 0.2], [0.2, 0.8]], 4, axis=0)
    draws = LoadingDraws(loadings[None], np.ones((1, 8)))
    principal, varimax = (
        align_factors(draws, np.ones(8), 2, r).loadings[0] for r in ("principal", "varimax")
    )
    assert np.ptp(principal[:, 0]) < 1e-9
    np.testing.assert_allclose(np.sort(varimax), np.sort(loadings), atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_recorded_seed_repeats_the_fit_on_any_threads(method):
    model = CUSP(ITEMS)
    first = model.fit(method=method, seed=np.random.default_rng(3), **QUICK)
    again = model.fit(method=method, seed=first.seed, **{**QUICK, "n_jobs": 2})
    pd.testing.assert_frame_equal(first.scores, again.scores, check_exact=True)


@pytest.mark.parametrize("method", METHODS)
def test_more_items_than_rows(method):
    results = CUSP(dense_design(20, 60, 2, seed=1)[0]).fit(method=method, seed=1, **QUICK)
    assert results.scores.shape == (20, 2)
    assert np.linalg.eigvalsh(results.covariance)[0] > 0


@pytest.mark.parametrize("method", METHODS)
def test_independent_items_have_no_factors(method):
    results = CUSP(dense_design(200, 15, 0, seed=1)[0]).fit(method=method, seed=1, **QUICK)
    assert results.scores.shape == (200, 0)
    assert results.conf_int("loadings").lower.shape == (15, 0)
    assert "No factor is active" in results.summary().as_text()
    with pytest.raises(ERPMError, match="no loadings"):
        results.plot("loadings")


@pytest.mark.parametrize("method", METHODS)
def test_reaching_the_truncation_is_reported(method):
    with pytest.warns(ConvergenceWarning, match="Raise max_factors"):
        results = CUSP(ITEMS, max_factors=2).fit(method=method, seed=1, **QUICK)
    assert "max_factors=2" in results.summary().as_text()


@pytest.mark.filterwarnings("ignore::erpm.ConvergenceWarning")
def test_factors_hidden_in_the_spike_are_reported_and_scaling_finds_them():
    items, traits = survey(400, 4, seed=1)
    with pytest.warns(DataWarning, match="left over.*scale=True"):
        assert CUSP(items).fit(seed=1, **QUICK).nfactors < 3.5
    scores = CUSP(items, scale=True).fit(seed=1, **QUICK).scores
    assert np.all(np.corrcoef(scores, traits, rowvar=False)[:4, 4:].max(axis=0) > 0.85)


@pytest.mark.parametrize(("nobs", "nitems"), [(100, 10), (15, 40)])
def test_chance_eigenvalue_is_rarely_passed_by_noise(nobs, nitems):
    noise = np.random.default_rng(0).normal(size=(2000, nobs - 1, nitems))
    tops = np.linalg.svd(noise, compute_uv=False)[:, 0] ** 2 / (nobs - 1)
    assert 0 < np.mean(tops > chance_eigenvalue(nobs, nitems)) < 0.02


def test_the_summary_has_the_figures_and_keeps_names_as_text(results):
    summary = results.summary()
    row = next(line for line in summary.as_text().splitlines() if line.startswith("q5"))
    printed = [float(cell.rstrip("*")) for cell in row.split()[1:4]]
    np.testing.assert_allclose(printed, results.standardized_loadings.loc["q5"], atol=0.005)
    assert summary.facts["Active factors"] == f"{results.nfactors:.2f}"
    assert "R&amp;D &lt;b&gt;" in summary.as_html()
    assert r"R\&D" in summary.as_latex()


@pytest.mark.parametrize("quantity", ["correlation", "loadings"])
def test_the_heat_map_shows_the_table_around_zero(results, quantity, tmp_path):
    ax = results.plot(quantity, ax=Figure().add_subplot())
    np.testing.assert_array_equal(ax.images[0].get_array(), getattr(results, quantity))
    assert sum(ax.images[0].get_clim()) == 0
    assert ax.get_yticklabels()[0].get_text() == r"R&D <b> \$x_%\$"
    ax.figure.savefig(tmp_path / "map.png")


def test_results_can_be_pickled(results):
    assert pickle.loads(pickle.dumps(results)).summary().as_text() == results.summary().as_text()


def test_the_core_does_not_load_the_factor_model():
    code = "import sys, erpm; sys.exit(any('.factor' in m for m in sys.modules if 'erpm' in m))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
