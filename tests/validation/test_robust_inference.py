"""Coverage of cluster-robust, bootstrap and pooled intervals."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln, logsumexp, softmax
from statsmodels.imputation.mice import MICEData
from support.coverage import coverage_error

import erpm
from erpm import ERPM
from erpm.assessment import replication
from erpm.assessment.bootstrap import _bias_corrected

pytestmark = [
    pytest.mark.validation,
    pytest.mark.filterwarnings("ignore::erpm.DataWarning", "ignore::erpm.ConvergenceWarning"),
]


def covers(intervals, truth):
    return (intervals[0] <= truth) & (truth <= intervals[1])


def fit_if_finite(model, **options):
    try:
        fit = model.fit(seed=1, n_jobs=1, **options)
    except (erpm.InfiniteEstimateError, erpm.IdentificationError):
        return None
    return fit if fit.converged else None


@pytest.fixture(scope="module")
def rooms():
    """A population of rooms whose slopes vary, and the coefficient of all of them pooled."""
    count, size, rng = 600, 10, np.random.default_rng(1)
    pupils = pd.DataFrame(
        {"room": np.repeat(range(count), size), "sex": np.arange(count * size) % 2}
    )
    pupils["slope"] = rng.normal(0, 1, count).repeat(size)
    planned = ERPM("~ ngroups + same(sex):slope", pupils, by="room", max_size=5)
    pupils["g"] = planned.simulate([-1, 1], 1, seed=1, n_jobs=1).labels[0]
    model = ERPM("g ~ ngroups + same(sex)", pupils, by="room", max_size=5)
    truths = {m: model.fit(method=m, seed=1, n_jobs=1).params.iloc[1] for m in ("exact", "pseudo")}

    def sample(blocks, rng):
        rows = size * rng.integers(count, size=(blocks, 1)) + np.arange(size)
        return model.update(
            ".",
            data=pupils.iloc[rows.ravel()]
            .assign(room=np.arange(blocks).repeat(size))
            .reset_index(drop=True),
        )

    return sample, truths


@pytest.mark.parametrize(("method", "count"), [("exact", 200), ("pseudo", 600)])
def test_cluster_robust_intervals_and_the_block_bootstrap(rooms, method, count):
    """A full bootstrap of each sample costs too much, so their replicates' t values are pooled."""
    (sample, truths), rng = rooms, np.random.default_rng([2, len(method)])
    covered, gaps, errors, resampled_scores = [], [], [], []
    for seed in range(count):
        model = sample(20, rng)
        fit = fit_if_finite(model, method=method, cov_type="cluster")
        both = fit, fit_if_finite(model, method=method)
        covered.append([covers(f.conf_int().iloc[1], truths[method]) for f in both])
        gaps.append(fit.params.iloc[1] - truths[method])
        errors.append(fit.bse.iloc[1])
        refits = fit.bootstrap(2, seed=seed, n_jobs=1)._replicates
        resampled_scores += list(((refits.params - fit.params) / refits.bse).iloc[:, 1])
    robust, plain = np.mean(covered, axis=0)
    resampled = covers(
        np.nanquantile(resampled_scores, [0.025, 0.975]), np.divide(gaps, errors)
    ).mean()
    print(
        f"\n{method}, 20 rooms: robust {robust:.3f}, resampled {resampled:.3f}, plain {plain:.3f}"
    )
    error = coverage_error(count)
    assert robust > 0.94 - 3 * error
    assert resampled > 0.94 - 3 * error * np.sqrt(1.5)  # the quantiles are noisy too
    # The t values have light tails here, so too wide an interval is judged by the errors' size.
    ratio = np.sqrt(np.square(errors).mean()) / np.std(gaps)
    print(f"robust errors over the spread of the estimates: {ratio:.2f}")
    assert abs(ratio - 1) < 0.05 + 3 / np.sqrt(2 * count)


def test_lasting_affinities_between_pairs():
    """Clustering by wave leaves the test of a null attribute too bold, and `history` helps."""
    n, waves, rng, rejected = 8, 10, np.random.default_rng(3), []
    panel = pd.DataFrame(np.indices((waves, n)).reshape(2, -1).T, columns=["wave", "id"])
    panel["x"], options = panel["id"] % 2, {"actor": "id", "wave": "wave", "max_size": 4}
    for _ in range(200):
        affinity = np.triu(rng.normal(size=(n, n)), 1)
        ties = {"z": pd.DataFrame(affinity + affinity.T)}
        planned = ERPM("~ tie(z)", panel, networks=ties, **options)
        data = panel.assign(g=planned.simulate([1.2], 1, seed=rng, n_jobs=1).labels[0])
        model = ERPM("g ~ ngroups + same(x)", data, **options)
        fits = [
            fit_if_finite(model),
            fit_if_finite(model, cov_type="cluster", cluster="wave"),
            fit_if_finite(model.update(". + inertia")),
            fit_if_finite(model.update(". + history")),
        ]
        rejected.append([fit is not None and fit.pvalues["same(x)"] < 0.05 for fit in fits])
    plain, by_wave, inertia, history = rates = np.mean(rejected, axis=0)
    print(f"\nrejected by plain, clustered by wave, inertia, history: {rates.round(3)}")
    assert min(plain, by_wave) > 0.12
    assert max(history, inertia) < min(plain, by_wave)


def every_study_of_teams(n):
    """All values of the statistics, with their log counts of partitions, estimates and errors."""
    sizes = np.arange(2, 6)
    counts = np.array([c for c in np.ndindex(*(n // sizes + 1)) if c @ sizes == n])
    logs = -counts @ gammaln(sizes + 1) - gammaln(counts + 1).sum(axis=1)
    every = np.column_stack([counts.sum(axis=1), counts @ sizes**2])
    statistics, firsts = np.unique(every, axis=0, return_index=True)
    ways = np.array([logsumexp(logs[(every == one).all(axis=1)]) for one in statistics])
    estimates, errors = np.full((2, *statistics.shape), np.nan)
    for row, own in enumerate(counts[firsts]):
        data = {"g": np.repeat(range(own.sum()), np.repeat(sizes, own))}
        try:
            fit = ERPM("g ~ ngroups + sqsizes", data, min_size=2, max_size=5).fit(seed=1, n_jobs=1)
            estimates[row], errors[row] = fit.params, fit.bse
        except erpm.InfiniteEstimateError as error:
            estimates[row] = np.where(error.direction, np.sign(error.direction), np.nan) * np.inf
    return statistics, ways, estimates, errors


@pytest.mark.parametrize("n", [30, 31, 32, 33, 34, 36, 40, 45, 60])
def test_the_default_bootstrap_interval_over_all_data_sets(n):
    (statistics, ways, estimates, errors), rng = every_study_of_teams(n), np.random.default_rng(n)
    for truth in np.array([[-4, -0.1], [-2, -0.2], [0, 0]]):
        chances = softmax(ways + statistics @ truth) * np.isfinite(estimates).all(axis=1)
        chances, coverage = chances / chances.sum(), np.zeros(2)
        for row in np.flatnonzero(chances > 1e-5):  # the rest count as misses
            repeats = math.ceil(200 * chances[row])
            drawn = softmax(ways + statistics @ estimates[row])
            for replicates in rng.choice(estimates, (repeats, 1000), p=drawn):
                parts = zip(map(pd.Series, replicates.T), estimates[row], errors[row], strict=True)
                ends = np.array([_bias_corrected(*part, 0.05) for part in parts])
                coverage += covers(ends.T, truth) * chances[row] / repeats
        print(f"\n{n} actors at {truth}: {coverage.round(3)}")
        # There, the next data set to miss has 7% of the probability, so coverage jumps past 95%.
        highest = 1.0 if (n, truth[0]) == (30, -4) else 0.98
        assert ((coverage >= 0.9) & (coverage <= highest)).all()


def teams(n):
    return ERPM("~ ngroups + sqsizes", {"id": range(n)}, min_size=2, max_size=5), [-4, -0.1], {}


def classes(n):
    pupils = {"room": np.arange(n) // 6, "sex": np.arange(n) % 2}
    return ERPM("~ ngroups + same(sex)", pupils, by="room", max_size=4), [0, 1], pupils


@pytest.mark.parametrize(("study", "n"), [(teams, 36), (teams, 60), (classes, 30)])
def test_each_kind_of_bootstrap_interval(study, n, monkeypatch):
    refit, known = replication._refit_simulated, {}
    planned, truth, columns = study(n)

    def remembered(design, labels, request, progress):
        """An exact fit depends on the statistics alone."""
        key = planned._compiled.statistics(labels).tobytes()
        if key not in known:
            known[key] = refit(design, labels, request, progress)
        return known[key]

    monkeypatch.setattr(replication, "_refit_simulated", remembered)
    draws, covered, weights = planned.simulate(truth, 600, seed=1, n_jobs=1), [], []
    _, firsts, counts = np.unique(draws.statistics, axis=0, return_index=True, return_counts=True)
    for first, count in zip(firsts, counts, strict=True):
        model = planned.update("g ~ .", data=columns | {"g": draws.labels[first]})
        fit, repeats = fit_if_finite(model), math.ceil(count / 10)
        for repeat in range(repeats if fit else 0):  # a common data set needs several seeds
            boot = fit.bootstrap(400, seed=600 * repeat + int(first), n_jobs=1)
            kinds = boot.conf_int(), boot.conf_int(method="studentized"), fit.conf_int()
            covered.append([covers(intervals, truth) for intervals in kinds])
            weights.append(count / repeats)
    default, studentized, wald = np.average(covered, axis=0, weights=weights).round(3)
    print(f"\n{study.__name__} of {n}: default {default}, studentized {studentized}, Wald {wald}")
    assert ((default >= 0.9) & (default <= 0.99)).all()  # 600 data sets leave an error of 0.01


def test_pooled_intervals_need_the_groups_in_the_imputation():
    n, truth, rng = 120, -0.4, np.random.default_rng(4)
    actors = pd.DataFrame({"g": np.arange(n) // 4, "x": rng.normal(size=n)})
    actors["other"] = actors["x"] + 2 * rng.normal(size=n)
    model, rows = ERPM("g ~ diff(x)", actors, fix_sizes=True), []
    for labels in model.simulate([truth], 60, seed=1, n_jobs=1).labels:
        data = actors.assign(g=labels, x=actors["x"].mask(rng.random(n) < 0.2))
        x, groups = data["x"], data.groupby("g")["x"]
        mates = (groups.transform("sum") - x.fillna(0)) / (groups.transform("count") - x.notna())
        data["mates"], row = mates.fillna(x.mean()), []
        for columns in (["x", "other", "mates"], ["x", "other"]):
            imputer = MICEData(data[columns], rng=rng)
            sets = (data.assign(x=imputer.next_sample()["x"]) for _ in range(5))
            fits = [fit_if_finite(model.update(".", data=one), method="pseudo") for one in sets]
            pooled = erpm.pool(fits)
            row += [pooled.params.item(), covers(pooled.conf_int(), truth).item()]
        rows.append(row)
    with_mates, coverage, without, _ = figures = np.mean(rows, axis=0)
    print(f"\nmean and coverage with the mates' mean, then without: {figures.round(3)}")
    assert coverage >= 0.88
    assert abs(with_mates - truth) < abs(without - truth) / 2
