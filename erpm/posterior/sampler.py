"""Starts the chains of a posterior: on the exact likelihood, or by the exchange algorithm."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from erpm.bayes.sampler import Sampler
from erpm.engine.chains import WORK_PER_PROPOSAL, Budget, Chains
from erpm.engine.completions import Completions
from erpm.engine.exact import exact_cost, exact_model
from erpm.engine.plan import make_plan
from erpm.engine.sampling import batch_spans, warm_up_work
from erpm.engine.starts import usual_starts
from erpm.engine.tuning import warm_up
from erpm.estimation.mode import ExactPosterior
from erpm.fitted import FittedModel
from erpm.posterior.metropolis import Metropolis, ParameterTarget
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.seeds import stream
from erpm_ext.stop import Stop

# An inner run of so many autocorrelation times keeps a correlation of about 0.003 with its start.
_INNER_TIMES = 3
_LONGEST_TIME = 300
_PROBES = 3  # points besides the mode at which the autocorrelation time is measured
_CHAINS = 4
_ITERATION_WORK = 1000  # what Python spends on one, in the units of `Sampler.work`
_MOST_RECURSIONS = 100  # posterior draws behind a set of exact predictive draws
_WORK_PER_SECOND = 3e6  # for each second that `exact_cost` forecasts


class _Exact(ParameterTarget):
    def __init__(self, posterior: ExactPosterior) -> None:
        self._posterior = posterior
        self._values: dict[bytes, float] = {}

    def log_ratio(self, new: Floats, old: Floats, stop: Stop) -> float:
        before = self._values.get(old.tobytes())
        before = self._posterior.value(old) if before is None else before
        after = self._posterior.value(new)
        self._values = {old.tobytes(): before, new.tobytes(): after}
        return after - before


class _Exchange(ParameterTarget):
    """A partition simulated at the proposal cancels the normalising constants.

    Where groups are unknown, each iteration first draws them anew at the present point.
    """

    def __init__(self, fitted: FittedModel, runs: "InnerRuns", rng: np.random.Generator) -> None:
        self._fitted, self._runs = fitted, runs
        self._chain = runs.chains(1, rng)
        self._data = self._chain.labels.copy()
        self._completion = None
        if fitted.design.layout.unknown is not None:
            self._completion = Completions(fitted.compiled, self._data, rng, Budget())

    def log_ratio(self, new: Floats, old: Floats, stop: Stop) -> float:
        fit = self._fitted.fit
        assert fit.prior is not None
        theta = fit.params.copy()
        if self._completion is None:
            observed = self._fitted.compiled.observed
        else:
            theta[fit.free] = old
            observed = self._completion.advance(theta, self._runs.sweeps, stop)
            self._data = self._completion.labels
        theta[fit.free], self._chain.labels[:] = new, self._data
        simulated = self._chain.advance(theta, self._runs.sweeps, stop)
        gain = float((new - old) @ (observed - simulated)[fit.free])
        return gain + fit.prior.log_density(new) - fit.prior.log_density(old)


class InnerRuns:
    """Chains tuned at the mode, and the sweeps after which they have forgotten the data."""

    def __init__(self, fitted: FittedModel) -> None:
        fit, rng = fitted.fit, stream(fitted.fit.seed, "inner runs")
        self._layout, self._n_jobs = fitted.design.layout, fitted.n_jobs
        starts = usual_starts(self._layout, _CHAINS, rng)
        self._tuned = tuned = Chains(make_plan(fitted.compiled), starts, rng, Budget(self._n_jobs))
        work = warm_up_work(tuned.n_rows)
        at_mode, times = warm_up(tuned, fit.params, work, monitors=False), []
        root = np.linalg.cholesky(fit.cov_params[np.ix_(fit.free, fit.free)])
        for _ in range(_PROBES):
            theta = fit.params.copy()
            theta[fit.free] += root @ rng.normal(size=len(root))
            warmed = warm_up(tuned.fork(starts), theta, work / 10, tune=False, monitors=False)
            times.append(warmed.sweeps_per_draw)
        time = max(at_mode.sweeps_per_draw, float(np.median(times)))
        self.long_enough = at_mode.settled and time <= _LONGEST_TIME
        self.sweeps = math.ceil(_INNER_TIMES * min(time, _LONGEST_TIME)) + 1
        self.work = self.sweeps * tuned.work_per_sweep / WORK_PER_PROPOSAL

    def chains(self, count: int, rng: np.random.Generator) -> Chains:
        """New chains at the data, with a random stream of their own."""
        starts = usual_starts(self._layout, count, rng)
        chains = Chains(self._tuned.plan, starts, rng, Budget(self._n_jobs))
        chains.shares, chains.size_chances = self._tuned.shares, self._tuned.size_chances
        return chains


class PosteriorSampler(Sampler[None]):
    """`fitted` is the posterior mode, near which the chains start."""

    def __init__(self, fitted: FittedModel) -> None:
        fit, self._fitted = fitted.fit, fitted
        self.names = np.array(fitted.design.names)[fit.free].tolist()
        self.runs = None if fit.method == "exact" else InnerRuns(fitted)
        if self.runs is None:
            self.work, self.thin = _ITERATION_WORK + _WORK_PER_SECOND * exact_cost(fitted.design), 1
            self._exact = ExactPosterior(fitted.compiled, fit.params, fit.free, fit.prior)
        else:
            # The noise of an exchange grows with the length of the step, so steps must be short.
            self.work, self.thin = _ITERATION_WORK + self.runs.work, len(self.names)
        each_call = self.work / (
            len(fitted.design.layout.modelled_blocks) if self.runs is None else 1
        )
        self.suits_threads = each_call > 2 * _ITERATION_WORK and not fitted.compiled.calls_python

    def start(self, number: int, burnin: int, stop: Stop) -> Metropolis:
        fit = self._fitted.fit
        rng = stream(fit.seed, f"posterior {number}")
        target = (
            _Exact(self._exact) if self.runs is None else _Exchange(self._fitted, self.runs, rng)
        )
        cov = fit.cov_params[np.ix_(fit.free, fit.free)]
        return Metropolis(target, fit.params[fit.free], cov, burnin, rng)


def predictive_batches(
    fitted: FittedModel, thetas: Floats, nsim: int, rng: np.random.Generator, n_jobs: int
) -> Iterator[tuple[Ints, Floats]]:
    """Batches of partitions and their statistics, each drawn at some row of `thetas`."""
    if fitted.fit.method == "exact":
        exact, each = exact_model(fitted.compiled, n_jobs=n_jobs), -(-nsim // _MOST_RECURSIONS)

        def draw(theta: Floats) -> tuple[Ints | None, Floats]:
            return exact.sample(theta, each, rng)
    else:
        runs, each = InnerRuns(replace(fitted, n_jobs=n_jobs)), _CHAINS
        chains = runs.chains(each, rng)
        data = chains.labels.copy()

        def draw(theta: Floats) -> tuple[Ints | None, Floats]:
            chains.labels[:] = data
            statistics = chains.run(theta, 1, thin=runs.sweeps).statistics
            return chains.labels.copy(), statistics[:, 0]

    for _, count in batch_spans(nsim, fitted.design.layout.n_rows):
        picked = rng.choice(thetas, -(-count // each))
        labels, statistics = zip(*map(draw, picked), strict=True)
        yield np.concatenate(labels)[:count], np.concatenate(statistics)[:count]
