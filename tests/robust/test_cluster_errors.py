"""Cluster-robust errors and the block bootstrap, against logistic regression."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import every_kernel
from support.couples import clustered_covariance, logistic, model_of, twos
from support.fits import panel, small_model

import erpm
from erpm import ERPM, DataError, DataWarning, ERPMError
from erpm.engine.compiled import CompiledModel
from erpm.estimation.robust.selection import select_partitions

BLOCKS = twos(120, 15)
BY_SCHOOL = {"cov_type": "cluster", "cluster": "school", "seed": 1, "n_jobs": 1}
few_clusters = pytest.mark.filterwarnings("ignore:.*(rest on a few|only . clusters)")


@pytest.fixture(scope="module")
def fit():
    return model_of(BLOCKS).fit(**BY_SCHOOL)


@few_clusters
@pytest.mark.parametrize(("method", "error"), [("exact", 1e-5), ("pseudo", 1e-5), ("mcmc", 0.2)])
def test_the_sandwich_is_that_of_logistic_regression(method, error):
    fit = model_of(BLOCKS).fit(method=method, **BY_SCHOOL)
    truth = clustered_covariance(BLOCKS)
    assert truth[1, 1] / logistic(BLOCKS).cov_params()[1, 1] > 1.5
    assert fit.cov_params().to_numpy() == pytest.approx(truth, rel=error)


@few_clusters
def test_a_taper_widens_robust_errors_as_much_as_plain_ones():
    model, options = model_of(BLOCKS), {"fixed": {"ngroups": -0.5}, "seed": 1, "n_jobs": 1}
    ratios = []
    for taper in (False, {"diff(x)": 5.0}):
        plain = model.fit(taper=taper, **options).bse.iloc[1]
        ratios += [plain, model.fit(taper=taper, **options | BY_SCHOOL).bse.iloc[1] / plain]
    assert ratios[2] / ratios[0] > 1.4
    assert ratios[3] == pytest.approx(ratios[1], rel=0.1)


def test_tests_and_intervals_use_t_and_f(fit):
    law, frame = stats.t(14), fit.summary_frame()
    assert frame["pvalue"].tolist() == pytest.approx(2 * law.sf(np.abs(fit.params / fit.bse)))
    assert fit.conf_int()[1].tolist() == pytest.approx(fit.params + law.ppf(0.975) * fit.bse)
    for test in (fit.t_test("diff(x) = 0"), fit.wald_test("diff(x) = 0")):
        assert float(test.pvalue) == pytest.approx(fit.pvalues["diff(x)"])
    assert fit.t_test("diff(x) = 0").conf_int()[0] == pytest.approx(fit.conf_int().iloc[1])
    assert fit.wald_test_terms().table["pvalue"].tolist() == pytest.approx(fit.pvalues)
    hotelling = fit.params @ np.linalg.solve(fit.cov_params(), fit.params) * 13 / (2 * 14)
    assert fit.wald_test(np.eye(2)).pvalue == pytest.approx(stats.f.sf(hotelling, 2, 13))


def test_every_table_names_the_clusters_also_after_saving(fit, tmp_path):
    fit.save(tmp_path / "fit.erpm")
    loaded = erpm.load(tmp_path / "fit.erpm")
    assert str(loaded.summary()) == str(fit.summary())
    assert "P>|t|" in str(loaded.summary())
    assert loaded.summary().facts["Standard errors"] == "clustered by school"
    table = erpm.compare(loaded.model.fit(), loaded).to_frame()
    assert table.loc["Standard errors"].tolist() == ["model-based", "clustered by school"]
    assert table.loc["Clusters"].tolist() == ["", "15"]
    with pytest.raises(DataError, match="loaded model does not hold the column 'school'"):
        loaded.model.fit(**BY_SCHOOL)


def test_few_clusters_bring_a_warning_that_stays_in_the_table():
    with pytest.warns(DataWarning, match="only 2 clusters"):
        fit = model_of(twos(40, 2)).fit(**BY_SCHOOL)
    assert "only 2 clusters" in " ".join(str(erpm.compare(fit)).split())
    with pytest.raises(ERPMError, match="needs more than 2 clusters"):
        fit.wald_test(np.eye(2))


def test_clusters_of_very_unequal_weight_count_as_few():
    blocks = twos(80, 20)
    with pytest.warns(DataWarning, match="rest on a few of the 12 clusters"):
        model_of(blocks.assign(school=np.minimum(blocks.school, 11))).fit(**BY_SCHOOL)


@few_clusters
@pytest.mark.parametrize("method", ["exact", "pseudo"])
def test_a_parameter_of_one_cluster_has_no_robust_error(method):
    blocks = twos(60, 3).assign(own=lambda d: 1 * (d.school == 0), rest=lambda d: 1 - d.own)
    model = model_of(blocks, "ngroups:own + ngroups:rest")
    with pytest.warns(DataWarning, match="no robust standard error for ngroups:own,"):
        fit = model.fit(method=method, **BY_SCHOOL)
    assert fit.bse.isna().tolist() == [True, False]
    assert fit.wald_test_terms().table["pvalue"].isna().tolist() == [True, False]


@few_clusters
def test_the_waves_of_a_block_are_one_cluster():
    options = {"actor": "id", "wave": "day", "by": "room", "condition_on": 1}
    model = ERPM("team ~ ngroups + inertia", panel(), **options)
    plain, fit = model.fit(), model.fit(cov_type="cluster")
    scores = []
    for _, own in panel().groupby("room"):
        alone = ERPM("team ~ ngroups + inertia", own, **options)
        steps = 1e-5 * np.eye(2)
        scores.append(
            [alone.loglike(fit.params + s) - alone.loglike(fit.params - s) for s in steps]
        )
    pulls = np.array(scores) / 2e-5 @ plain.cov_params().to_numpy()
    assert fit.cov_params().to_numpy() == pytest.approx(pulls.T @ pulls * 3 / 2, rel=1e-4)
    with pytest.warns(DataWarning, match="takes waves to be independent"):
        model.fit(cov_type="cluster", cluster="day")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "HC1"}, "cov_type must be"),
        ({"cluster": "school"}, "Add cov_type='cluster'"),
        ({"cov_type": "cluster", "cluster": "schol"}, "not a column.*school"),
        ({"cov_type": "cluster", "cluster": "x"}, "varies within that of 0"),
        ({"cov_type": "cluster", "cluster": "town"}, "'town' has one value"),
        ({"cov_type": "cluster", "cluster": "gaps"}, "'gaps'.*missing"),
        ({"cov_type": "cluster", "cluster": ["school", "room"]}, "name of one column"),
    ],
)
def test_wrong_options(options, message):
    model = model_of(twos(8, 4).assign(town="a", gaps=[None, *range(7)]))
    with pytest.raises(ERPMError, match=message):
        model.fit(**options)


def test_one_partition_has_no_clusters():
    with pytest.raises(DataError, match="no by="):
        small_model("ngroups").fit(cov_type="cluster")
    with pytest.raises(ERPMError, match="no by="):
        small_model("ngroups").fit().bootstrap(5, resample="blocks")


def test_repeated_partitions_keep_their_statistics_and_share_no_tie():
    with pytest.warns(DataWarning):
        compiled = every_kernel.model()._compiled
    layout, places = compiled.design.layout, [3, 0, 3, 3]
    modelled = np.flatnonzero([block.modelled for block in layout.blocks])
    design = select_partitions(compiled.resolved, modelled[places])
    copies = CompiledModel(design).block_statistics(design.layout.groups)
    assert copies == pytest.approx(compiled.block_statistics(layout.groups)[places])
    owners = design.layout.row_blocks
    for ties in (ties for column in design.columns for ties in column.kernel.arrays("weights")):
        assert ties.nnz
        assert np.array_equal(*owners[np.array(ties.nonzero())])


def test_the_block_bootstrap_has_the_spread_of_the_sandwich():
    count = 120
    fit = model_of(BLOCKS).fit(method="pseudo", **BY_SCHOOL)
    boot = fit.bootstrap(count, n_jobs=1)
    assert (boot.bse / fit.bse).tolist() == pytest.approx([1, 1], abs=3.5 / np.sqrt(2 * count))
    assert boot.summary().facts["Resampled"] == "school"
    pd.testing.assert_frame_equal(boot.conf_int(), boot.conf_int(method="studentized"))


@pytest.mark.parametrize("method", ["exact", "pseudo"])
def test_a_plain_fit_can_resample_its_blocks(method):
    model = model_of(twos(40), "ngroups")
    plain, robust = (model.fit(method=method, seed=1, cov_type=c) for c in ("nonrobust", "cluster"))
    one, other = plain.bootstrap(4, resample="blocks"), robust.bootstrap(4, n_jobs=1)
    pd.testing.assert_frame_equal(one.summary_frame(), other.summary_frame())
    apart = 40 / (1 + np.exp(-one.params["ngroups"]))  # each draw has 40 whole blocks
    assert apart.tolist() == pytest.approx(apart.round().tolist(), abs=1e-4)
