import itertools

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.text import Text
from support.enumeration import allowed_partitions, size_counts
from support.fits import EDGES, altered, nine_actors, panel, small_fit, small_model

import erpm
from erpm import ERPMError, descriptives, plots
from erpm.plots._sizes import expected_counts

mpl.use("Agg")
AWKWARD = r"_$\nosuchcommand$ R&D"  # matplotlib would hide it from a legend, and fail to parse it


@pytest.fixture(autouse=True)
def close_figures():
    import matplotlib.pyplot as plt

    yield
    plt.close("all")


@pytest.fixture
def ax():
    return Figure().subplots()


def shown(figure):
    figure.draw_without_rendering()
    return " ".join(text.get_text().replace(r"\$", "$") for text in figure.findobj(Text))


def dots(ax):
    return [c.get_offsets().data for c in ax.collections if isinstance(c, PathCollection)]


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


@pytest.mark.parametrize("n", [1, 30, 1000])
def test_actors_lie_apart_and_inside_their_own_disc(n, ax):
    from scipy.spatial.distance import pdist

    labels = np.unique(np.random.default_rng(0).zipf(1.6, n) % 50, return_inverse=True)[1]
    assert plots.partition(labels, ax=ax) is ax
    (places,) = dots(ax)
    assert pdist(places).min(initial=1) > 0.85
    for group, disc in enumerate(ax.collections[0].get_paths()):
        assert np.array_equal(disc.contains_points(places), labels == group)


def test_ties_join_the_right_actors(ax):
    data = nine_actors().iloc[::-1]
    plots.partition(data.team, network=EDGES, ax=ax)
    actor = {tuple(place.round(6)): name for place, name in zip(*dots(ax), data.index, strict=True)}
    between, within = (
        {
            "".join(sorted(actor[tuple(end.round(6))] for end in tie[[0, -1]]))
            for tie in c.get_segments()
        }
        for c in ax.collections
        if isinstance(c, LineCollection)
    )
    assert (within, between) == ({"ab", "bc", "de"}, {"af", "gi", "ch"})


def test_partition_of_a_model(ax):
    results = small_fit("ngroups + diff(age) + same(major) + tie(acq)")
    plots.partition(results, attribute="major", network="acq", show_ids=True, ax=ax)
    assert list(map(len, dots(ax))) == [3, 2, 4]
    assert len({key.get_marker() for key in ax.get_legend().legend_handles[:3]}) == 3
    assert "age" in shown(plots.partition(results.model, attribute="age").figure)
    with pytest.raises(ERPMError, match="pass the labels instead"):
        plots.partition(results, attribute="sex")


def test_partition_of_one_wave_and_block(ax):
    model = erpm.ERPM("team ~ ngroups", panel(), actor="id", wave="day", by="room")
    with pytest.raises(ERPMError, match="wave=: '1', '2', '10'"):
        plots.partition(model, block="B")
    plots.partition(model, block="B", wave=10.0, show_ids=True, ax=ax)
    assert {str(k) for k in range(6, 12)} <= set(shown(ax.figure).split())


def test_a_gof_plot_marks_a_fit_that_did_not_converge():
    results = small_model("ngroups + diff(age)").fit(seed=1)
    with pytest.warns(erpm.ConvergenceWarning):
        gofs = {"A": results.gof(nsim=40), "B": altered(results, converged=False).gof(nsim=40)}
    text = shown(plots.goodness_of_fit(gofs))
    assert "B (the fit did not converge)" in text
    assert "A (" not in text


def test_coefficients(ax):
    results = small_model("ngroups + nsize(5) + diff(age)").fit(fixed={"nsize(5)": -np.inf}, seed=1)
    plots.coefficients({"A": results, "B": altered(results, converged=False)}, alpha=0.1, ax=ax)
    assert line(ax, "A").get_xdata().tolist() == results.params.drop("nsize(5)").tolist()
    intervals = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert intervals == pytest.approx(results.conf_int(0.1).dropna().to_numpy())
    assert "fixed at -inf" in shown(ax.figure)
    assert "B (did not converge)" in shown(ax.figure)
    z = plots.coefficients(results, standardize=True)
    assert line(z, "Model 1").get_xdata() == pytest.approx(results.tvalues.dropna().to_numpy())


def observed_marks(ax):
    return [line.get_ydata()[0] for line in ax.lines if line.get_marker() == "D"]


def test_violins_show_every_statistic(ax):
    gof = small_fit("ngroups + diff(age) + tie(acq)").gof(nsim=50)
    figure = gof.plot()
    assert len(figure.axes) == len(gof.tests)
    marks = list(itertools.chain(*map(observed_marks, figure.axes)))
    assert marks == gof.table["observed"].tolist()
    assert gof.plot(ax=ax) is ax.figure
    assert observed_marks(ax) == pytest.approx(gof.table["z"].tolist())
    with pytest.raises(ERPMError, match="panels"):
        gof.plot(ax=Figure().subplots(1, 2))
    with pytest.raises(ERPMError, match="Groups by size"):
        gof.plot(checks="sizes")


def test_a_small_count_is_drawn_as_one_bar_for_each_value():
    gof = small_fit("diff(age)").gof("tie(acq)", nsim=100)
    (ax,) = gof.plot().axes
    x, y = ax.collections[0].get_paths()[0].vertices.T
    widths = pd.Series(x).groupby(y.round()).max()
    counts = gof.simulated.iloc[:, 0].value_counts().sort_index()
    assert widths.index.tolist() == counts.index.tolist()
    assert (widths / widths.max()).tolist() == pytest.approx((counts / counts.max()).tolist())


def test_violins_of_several_models_and_of_parts():
    gofs = [small_fit(terms).gof("tie(acq)", nsim=30) for terms in ("ngroups", "diff(age)")]
    assert observed_marks(plots.goodness_of_fit(gofs).axes[0]) == [3, 3]
    results = erpm.ERPM("team ~ ngroups", panel(), actor="id", wave="day", by="room").fit(seed=1)
    (ax,) = results.gof("ngroups", nsim=30, by="wave").plot().axes
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["1", "2", "10"]


def test_traces_overlay_the_chains():
    model = small_model("ngroups + tie(acq)")
    draws = model.simulate([0, 1], 60, method="mcmc", chains=3, seed=1)
    ax = plots.traces(draws, observed=model.statistics()).axes[1]
    chains = np.concatenate([line(ax, f"Chain {k}").get_ydata() for k in (1, 2, 3)])
    assert chains.tolist() == draws.statistics["tie(acq)"].tolist()
    assert line(ax, "Observed").get_ydata()[0] == 3
    with pytest.raises(ERPMError, match="columns="):
        plots.traces(draws, columns="ties")


@pytest.mark.parametrize("limits", [{}, {"min_size": 2, "max_groups": 3}])
def test_expected_sizes_match_enumeration(limits, ax):
    model = erpm.ERPM("~ ngroups + sqsizes", {"id": range(8)}, **limits)
    sizes = size_counts(allowed_partitions(8, **limits))
    plots.expected_sizes(model, "ngroups", [-1, 2], params={"sqsizes": 0.1}, ax=ax)
    for value, drawn in zip(*line(ax, "3").get_data(), strict=True):
        weights = np.exp(value * (sizes > 0).sum(axis=1) + 0.1 * (sizes**2).sum(axis=1))
        assert drawn == pytest.approx(np.average((sizes == 3).sum(axis=1), weights=weights))
    other = plots.expected_sizes(model, "sqsizes", 0, params=[1, 0], against="size", unit="actor")
    assert line(other, "0").get_ydata().sum() == pytest.approx(1, abs=0.002)
    with pytest.raises(ERPMError, match="value of 'sqsizes'"):
        plots.expected_sizes(model, "ngroups", [0, 1])


def test_simulated_sizes_agree_with_exact_ones():
    exact = expected_counts(small_model("ngroups")._compiled, np.array([0.5]), 1, 1, 1)
    simulated = expected_counts(
        small_model("ngroups + tie(acq)")._compiled, np.array([0.5, 0]), 4000, 1, 1
    )
    assert (abs(simulated - exact) <= 4 * np.sqrt(np.maximum(exact, 0.01) / 4000)).all()


@pytest.mark.filterwarnings("error:constrained_layout")
def test_names_stay_text_in_every_plot():
    data = nine_actors().replace({"law": AWKWARD}).rename(columns={"age": AWKWARD})
    results = small_model(f"diff(Q({AWKWARD!r})) + same(major)", data).fit(seed=1)
    gof = results.gof(nsim=20)

    def statistic(labels):
        return descriptives.same_pair_share(labels, data.major)

    statistic.__name__ = AWKWARD
    for drawn in [
        plots.partition(data.major, attribute=data.major, actor=data.major, show_ids=True),
        plots.partition(data.team, attribute=data[AWKWARD]),
        plots.coefficients({AWKWARD: results, "B": results}),
        plots.goodness_of_fit({AWKWARD: gof}, checks=list(gof.tests.index[2::3])),
        plots.traces(pd.DataFrame({AWKWARD: [1, 2]})),
        plots.expected_sizes(results, results.params.index[0], [0, 0.1], nsim=10),
        descriptives.permutation_test(data.team, statistic, nperm=10, seed=1).plot(),
    ]:
        assert "nosuchcommand$ R&D" in shown(drawn.figure)


def test_ax_must_be_axes():
    with pytest.raises(ERPMError, match="matplotlib axes"):
        plots.partition([1, 2], ax=Figure())
