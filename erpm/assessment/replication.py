"""Makes many data sets like one model's and fits each, wherever joblib is told to run them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from erpm.assessment.cancellation import Cancellation
from erpm.data.clusters import Clusters
from erpm.engine.compiled import CompiledModel
from erpm.engine.forward import sequence_batches
from erpm.engine.past import looks_back
from erpm.engine.sampling import PartitionDrawer, Sampling
from erpm.errors import ConvergenceWarning, IdentificationError, InfiniteEstimateError, warn
from erpm.estimation.estimate import estimate
from erpm.estimation.fit import Request
from erpm.estimation.robust.selection import blocks_by_cluster, select_partitions
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.interruption import Interruptible
from erpm.runtime.progress import Progress, ProgressOption
from erpm.runtime.seeds import Seed, kernel_seed, resolve_seed, stream
from erpm.runtime.settings import number_between, whole_number
from erpm.runtime.threads import count_threads
from erpm.terms.design import Design

OUTCOMES = ("converged", "infinite", "unidentified", "not converged")
# Noise of this many standard errors widens the spread of the estimates by half a percent.
REPLICATE_TOL = 0.1


class Replicates(NamedTuple):
    params: pd.DataFrame  # NaN in the rows that did not converge, as in `bse`
    bse: pd.DataFrame
    outcomes: pd.Series
    # `params`, but for a replicate that failed, where it was heading: infinite, or at the last
    # values of its search. NaN if that is unknown.
    reached: pd.DataFrame

    @property
    def counts(self) -> pd.Series:
        return self.outcomes.value_counts().reindex(OUTCOMES, fill_value=0)

    @property
    def losses(self) -> str:
        """Says how many replicates gave no estimate, and why; empty if all gave one."""
        lost = self.counts.drop("converged")
        if not lost.any():
            return ""
        causes = ", ".join(f"{count} {cause}" for cause, count in lost[lost > 0].items())
        return f"{lost.sum()} of {len(self.outcomes)} replicates gave no finite estimate ({causes})"

    def warn_of_losses(self, consequence: str) -> None:
        if self.losses:
            warn(f"{self.losses}. {consequence}", ConvergenceWarning)


class _Replicate(NamedTuple):
    outcome: str
    reached: Floats
    bse: Floats


def _refit(design: Design, request: Request, progress: Progress) -> _Replicate:
    compiled, unknown = CompiledModel(design), np.full(len(design.columns), np.nan)
    try:
        fit = estimate(compiled, request, progress)
    except InfiniteEstimateError as error:
        signs = np.zeros_like(unknown) if error.direction is None else np.sign(error.direction)
        return _Replicate("infinite", np.where(signs == 0, np.nan, signs) * np.inf, unknown)
    except IdentificationError:
        return _Replicate("unidentified", unknown, unknown)
    if (fit.conditioned & request.started).any():
        return _Replicate("unidentified", unknown, unknown)
    if not fit.converged:
        moved = fit.params != request.theta
        return _Replicate("not converged", np.where(moved, fit.params, np.nan), unknown)
    return _Replicate("converged", fit.params, np.sqrt(np.diag(fit.cov_params)))


def _refit_simulated(
    design: Design, labels: Ints, request: Request, progress: Progress
) -> _Replicate:
    return _refit(replace(design, layout=replace(design.layout, groups=labels)), request, progress)


def _refit_resampled(
    resolved: Design, drawn: list[Ints], request: Request, progress: Progress
) -> _Replicate:
    codes = np.repeat(np.arange(len(drawn)), [len(blocks) for blocks in drawn])
    design = select_partitions(resolved, np.concatenate(drawn))
    return _refit(design, replace(request, clusters=Clusters("draw", codes)), progress)


def _replicated(compiled: CompiledModel) -> Design:
    """A taper binds all waves together, so its draws are given the observed past."""
    return compiled.design if compiled.taper is None else compiled.resolved


def _data_sets(
    compiled: CompiledModel, theta: Floats, count: int, rng: np.random.Generator, quiet: Progress
) -> Iterator[Ints]:
    design, options = _replicated(compiled), Sampling(n_jobs=1)
    if any(map(looks_back, design.columns)):
        batches = sequence_batches(design, theta, count, options, rng, quiet)
    else:
        batches = PartitionDrawer(compiled, theta, options, rng, quiet).batches(count)
    # The first batch is drawn here, so that its errors and warnings reach the caller's thread.
    return (labels for batch, _ in chain([next(batches)], batches) for labels in batch)


def replicate(
    compiled: CompiledModel, request: Request, count: int, progress: ProgressOption
) -> Replicates:
    """Simulate at `request.theta` and fit as it asks. The numbers depend on the seed alone."""
    rng, cancellation = stream(request.seed, "replicates"), Cancellation()
    data_sets = _data_sets(compiled, request.theta, count, rng, Interruptible(cancellation.check))
    refit = partial(_refit_simulated, _replicated(compiled))
    return _run(refit, data_sets, compiled.design.names, request, count, progress, cancellation)


def resample(
    compiled: CompiledModel, request: Request, count: int, progress: ProgressOption
) -> Replicates:
    """Draw from the request's clusters with replacement, and fit as it asks."""
    assert request.clusters is not None
    blocks = blocks_by_cluster(compiled.design.layout, request.clusters.codes)
    rng = stream(request.seed, "replicates")
    draws = ([blocks[g] for g in rng.integers(len(blocks), size=len(blocks))] for _ in range(count))
    refit = partial(_refit_resampled, compiled.resolved)
    return _run(refit, draws, compiled.design.names, request, count, progress, Cancellation())


def _run(
    refit: Callable[[Any, Request, Progress], _Replicate],
    data_sets: Iterable[Any],
    names: list[str],
    request: Request,
    count: int,
    progress: ProgressOption,
    cancellation: Cancellation,
) -> Replicates:
    from joblib import Parallel, delayed

    seeds, quiet = stream(request.seed, "replicate seeds"), Interruptible(cancellation.check)
    tasks = (
        delayed(refit)(data, replace(request, seed=kernel_seed(seeds), n_jobs=1), quiet)
        for data in data_sets
    )
    finished = []
    with cancellation, Progress("Refitting", progress) as bar:
        parallel = Parallel(request.n_jobs, prefer="threads", return_as=_return_style())
        for result in parallel(tasks):
            finished.append(result)
            bar.show(len(finished) / count)
    outcomes = pd.Series([one.outcome for one in finished], name="outcome")
    reached = pd.DataFrame(np.array([one.reached for one in finished]), columns=names)
    errors = pd.DataFrame(np.array([one.bse for one in finished]), columns=names)
    return Replicates(reached.where(outcomes == "converged", axis=0), errors, outcomes, reached)


def _return_style() -> str:
    """Results as they arrive, which moves the progress bar, if the backend can give them so."""
    from joblib.parallel import get_active_backend

    streams = get_active_backend(prefer="threads")[0].supports_return_generator
    return "generator" if streams else "list"


def power(
    compiled: CompiledModel,
    theta: Floats,
    nsim: int,
    alpha: float,
    seed: Seed,
    n_jobs: int,
    progress: ProgressOption,
) -> pd.Series:
    """The share of all replicates in which each z test rejects. NaN where there is no test."""
    from scipy.special import ndtri

    alpha, free = number_between("alpha", alpha, 0, 1), np.isfinite(theta)
    count_threads(n_jobs)
    request = Request("auto", resolve_seed(seed), free, theta, free, REPLICATE_TOL, n_jobs=n_jobs)
    replicates = replicate(compiled, request, whole_number("nsim", nsim), progress)
    replicates.warn_of_losses("They count as not rejecting, so a larger study may be needed.")
    rates = ((replicates.params / replicates.bse).abs() > ndtri(1 - alpha / 2)).mean().where(free)
    rates.name = f"power; {replicates.losses}" if replicates.losses else "power"
    errors = np.sqrt(rates * (1 - rates) / len(replicates.outcomes))
    rates.attrs = {"mcse": errors.to_dict(), "outcomes": replicates.counts.to_dict()}
    return rates
