"""The bootstrap and power, against enumeration and across backends."""

import os
import signal
import threading
import time
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.teams import team_model

import erpm
from erpm import ERPM
from erpm.assessment import replication
from erpm.assessment.bootstrap import _bias_corrected


def pairs_of_pairs(blocks, apart=None):
    """Blocks of two actors, who are apart with log odds `ngroups`: a binomial model."""
    labels = [[0, int(block < (apart or 0))] for block in range(blocks)]
    data = pd.DataFrame({"room": np.repeat(np.arange(blocks), 2), "g": np.ravel(labels)})
    return ERPM(("" if apart is None else "g") + " ~ ngroups", data, by="room")


def test_bootstrap_bias_and_losses_match_the_binomial():
    fit, count = pairs_of_pairs(12, apart=10).fit(seed=1), 400
    with pytest.warns(erpm.ConvergenceWarning, match=r"of 400 replicates gave no finite"):
        boot = fit.bootstrap(count, n_jobs=1)
    k = np.arange(1, 12)
    chances = stats.binom.pmf(k, 12, 10 / 12)
    lost, estimates = 1 - chances.sum(), np.log(k / (12 - k))
    assert abs(boot.outcomes["infinite"] - count * lost) < 4 * np.sqrt(count * lost)
    assert boot.nfailed == boot.params["ngroups"].isna().sum() == boot.outcomes["infinite"]
    bias = chances @ estimates / chances.sum() - np.log(5)
    assert abs(boot.bias.iloc[0] - bias) < 4 * boot.bias_mcse.iloc[0]
    assert boot.corrected.iloc[0] == pytest.approx(np.log(5) - boot.bias.iloc[0])
    quantiles = boot.params["ngroups"].quantile([0.05, 0.95]).to_numpy()
    np.testing.assert_allclose(boot.conf_int(0.1, method="percentile").iloc[0], quantiles)
    basic = 2 * np.log(5) - quantiles[::-1]
    np.testing.assert_allclose(boot.conf_int(0.1, method="basic").iloc[0], basic, atol=1e-6)
    # The default counts the 11% of replicates that are infinite, and then ends at Wald's limit.
    lower, upper = boot.conf_int().iloc[0]
    assert round(12 / (1 + np.exp(-lower))) in (6, 7, 8)  # the limit is 7 of 12 apart
    assert upper == pytest.approx(fit.conf_int().iloc[0, 1])
    assert f"{boot.nfailed} infinite" in boot.as_text()


def test_the_bootstrap_holds_a_taper_fixed():
    # Holding the centre, the spread is that of the tapered model. A centre that followed each
    # replicate would give 0.4 of it, for this taper.
    fit, count = pairs_of_pairs(200, apart=100).fit(taper={"ngroups": 8.0}, seed=1), 30
    assert fit.bse.item() == pytest.approx(np.sqrt(1 / 50 + 2 / 64), rel=0.1)
    boot = fit.bootstrap(count, n_jobs=1)
    assert boot.bse.item() / fit.bse.item() == pytest.approx(1, abs=3 / np.sqrt(2 * count))


def test_the_default_interval_undoes_a_shift_and_a_skew():
    # If log(estimate) is normal about log(truth) + 0.3, exact limits are known.
    values = pd.Series(2 * np.exp(0.3 + stats.norm.ppf(np.arange(1, 20_000) / 20_000)))
    limits = 2 * np.exp(-0.3 + np.array([-1.96, 1.96]))
    assert _bias_corrected(values, 2.0, 1.0, 0.05) == pytest.approx(limits, rel=0.01)


@contextmanager
def on_dask(**options):
    distributed = pytest.importorskip("distributed")
    options |= {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options["scheduler_kwargs"] = {"dashboard": False}
    with (
        distributed.LocalCluster(n_workers=2, protocol="tcp", **options) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        yield client


@pytest.mark.parametrize("call", ["bootstrap", "power"])
@pytest.mark.parametrize("backend", ["threads", "dask"])
def test_ctrl_c_ends_the_fits_that_are_running(call, backend, monkeypatch):
    fit, started, ended = pairs_of_pairs(12, apart=6).fit(seed=1), [], threading.Semaphore(0)

    def endless(compiled, request, progress):
        started.append(request.seed)
        if started[1:2] == [request.seed]:
            os.kill(os.getpid(), signal.SIGINT)
        try:
            for _ in range(3000):
                progress.show(0.5)
                time.sleep(0.01)
        except CancelledError:
            ended.release()
            raise

    monkeypatch.setattr(replication, "estimate", endless)
    run = fit.bootstrap if call == "bootstrap" else partial(fit.model.power, [0.0])
    # Workers within this process see the patch, but get their tasks by pickle as any others do.
    with on_dask(processes=False) if backend == "dask" else nullcontext():
        with pytest.raises(KeyboardInterrupt):
            run(50, n_jobs=2)
        assert all(ended.acquire(timeout=20) for _ in range(2))
    assert len(started) < 10


def test_power_matches_the_binomial():
    count, k = 300, np.arange(1, 40)
    power = pairs_of_pairs(40).power([0.7], count, seed=1, n_jobs=1)
    z = np.log(k / (40 - k)) * np.sqrt(k * (40 - k) / 40)
    truth = stats.binom.pmf(k, 40, 1 / (1 + np.exp(-0.7))) @ (np.abs(z) > 1.96)
    assert abs(power["ngroups"] - truth) < 4 * power.attrs["mcse"]["ngroups"]
    assert power.attrs["outcomes"]["converged"] == count


def test_a_term_that_is_held_has_no_power():
    model = ERPM("~ ngroups + nsize(3)", {"room": np.repeat(np.arange(40), 3)}, by="room")
    assert model.power([1, -np.inf], 3, seed=1, n_jobs=1).isna().tolist() == [False, True]


def test_power_simulates_the_past_too():
    rows = np.indices((20, 6, 2)).reshape(3, -1).T
    couples = pd.DataFrame(rows, columns=["room", "wave", "id"])
    model = ERPM("~ ngroups + inertia", couples, actor="id", wave="wave", by="room")
    # A logistic regression on 120 rows, in which inertia has an expected z of about 4.5.
    assert model.power([1, 2], 10, seed=1)["inertia"] >= 0.8


@pytest.mark.filterwarnings("ignore::erpm.ConvergenceWarning")
def test_every_backend_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    fit = team_model(30).fit(seed=1, tol=0.1)
    alone = fit.bootstrap(6, n_jobs=1).params
    assert alone.notna().any().all()
    pd.testing.assert_frame_equal(fit.bootstrap(6, n_jobs=2).params, alone, check_exact=True)
    with on_dask() as client, distributed.get_task_stream(client) as stream:
        spread = fit.bootstrap(6).params
    assert stream.data
    pd.testing.assert_frame_equal(spread, alone, check_exact=True)
