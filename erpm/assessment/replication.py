"""Simulates data sets from a model and fits each, wherever joblib is told to run them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from erpm.engine.compiled import CompiledModel
from erpm.engine.forward import sequence_batches
from erpm.engine.past import looks_back
from erpm.engine.sampling import Sampler, Sampling
from erpm.errors import ConvergenceWarning, IdentificationError, InfiniteEstimateError, warn
from erpm.estimation.estimate import estimate
from erpm.estimation.fit import Request
from erpm.runtime.arrays import Floats, Ints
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


def _fit_replicate(design: Design, labels: Ints, request: Request) -> tuple[str, Floats, Floats]:
    compiled = CompiledModel(replace(design, layout=replace(design.layout, groups=labels)))
    unknown = np.full(len(design.columns), np.nan)
    try:
        fit = estimate(compiled, request, Progress("", False))
    except InfiniteEstimateError:
        return "infinite", unknown, unknown
    except IdentificationError:
        return "unidentified", unknown, unknown
    if fit.conditioned.any():
        return "unidentified", unknown, unknown
    if not fit.converged:
        return "not converged", unknown, unknown
    return "converged", fit.params, np.sqrt(np.diag(fit.cov_params))


def _data_sets(
    compiled: CompiledModel, theta: Floats, count: int, rng: np.random.Generator
) -> Iterator[Ints]:
    design, options, quiet = compiled.design, Sampling(n_jobs=1), Progress("", False)
    if any(map(looks_back, design.columns)):
        batches = sequence_batches(design, theta, count, options, rng, quiet)
    else:
        batches = Sampler(compiled, theta, options, rng, quiet).batches(count)
    # The first batch is drawn here, so that its errors and warnings reach the caller's thread.
    return (labels for batch, _ in chain([next(batches)], batches) for labels in batch)


def replicate(
    compiled: CompiledModel, request: Request, count: int, progress: ProgressOption
) -> Replicates:
    """Simulate at `request.theta` and fit as it asks. The numbers depend on the seed alone."""
    from joblib import Parallel, delayed

    design, seeds = compiled.design, stream(request.seed, "replicate seeds")
    data_sets = _data_sets(compiled, request.theta, count, stream(request.seed, "replicates"))
    tasks = (
        delayed(_fit_replicate)(design, labels, replace(request, seed=kernel_seed(seeds), n_jobs=1))
        for labels in data_sets
    )
    finished = []
    with Progress("Refitting", progress) as bar:
        parallel = Parallel(request.n_jobs, prefer="threads", return_as=_return_style())
        for result in parallel(tasks):
            finished.append(result)
            bar.show(len(finished) / count)
    outcomes, params, errors = zip(*finished, strict=True)
    return Replicates(
        pd.DataFrame(np.array(params), columns=design.names),
        pd.DataFrame(np.array(errors), columns=design.names),
        pd.Series(outcomes, name="outcome"),
    )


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
