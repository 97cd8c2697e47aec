"""Each cluster's score under the likelihood: its observed statistics less the expected ones."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from erpm.data.clusters import Clusters
from erpm.engine.chains import Budget
from erpm.engine.compiled import CompiledModel
from erpm.engine.completions import expected_block_statistics
from erpm.engine.exact import exact_model
from erpm.engine.sampling import PartitionDrawer, Sampling
from erpm.engine.starts import usual_starts
from erpm.engine.taper import Taper
from erpm.estimation import advice
from erpm.estimation.fit import Fit, Request, invert
from erpm.estimation.robust.sandwich import effective_count, with_sandwich
from erpm.estimation.robust.selection import blocks_by_cluster, select_partitions
from erpm.runtime.arrays import Floats
from erpm.runtime.interruption import Interruptible
from erpm.runtime.progress import Progress
from erpm.runtime.seeds import stream
from erpm.runtime.threads import OutOfTimeError, check_deadline

# The noise in a mean of so many draws widens the standard errors by under one percent.
_FEWEST_DRAWS = 64
_BURN_IN = 16  # autocorrelation times, after which the chains have forgotten the data
_MORE_UNDER_A_TAPER = 4  # which speeds up the totals that set the thinning, but not the clusters


class _Expected(NamedTuple):
    """Under the fitted model, for the free parameters."""

    means: Floats  # by cluster
    informations: Floats  # the variances of a cluster's statistics times the fit's covariance
    scatter: Floats  # the sum of the clusters' covariance matrices
    draws: float = math.inf


def _observed(compiled: CompiledModel, fit: Fit, request: Request) -> Floats:
    """The statistics of each modelled block; where groups are unknown, their expected values."""
    if compiled.design.layout.unknown is not None:
        rng, budget = stream(fit.seed, "scores"), Budget(request.n_jobs, deadline=request.deadline)
        return expected_block_statistics(compiled, fit.params, fit.method == "exact", rng, budget)
    groups = compiled.design.layout.groups
    assert groups is not None
    return compiled.block_statistics(groups)


def _exactly(compiled: CompiledModel, fit: Fit, clusters: Clusters, deadline: float) -> _Expected:
    both = np.ix_(fit.free, fit.free)
    bread, means, informations = fit.cov_params[both], [], []
    scatter = np.zeros_like(bread)
    for indices in blocks_by_cluster(compiled.design.layout, clusters.codes):
        own = CompiledModel(select_partitions(compiled.resolved, indices))
        _, mean, covariance = exact_model(own, deadline=deadline).moments(fit.params)
        means.append(mean[fit.free])
        informations.append(np.diag(bread @ covariance[both] @ bread))
        scatter += covariance[both]
    return _Expected(np.array(means), np.array(informations), scatter)


def _by_simulation(
    compiled: CompiledModel, fit: Fit, clusters: Clusters, request: Request, progress: Progress
) -> _Expected:
    # The relative Monte Carlo error of a standard error is about 1 / sqrt(draws * clusters).
    count = max(_FEWEST_DRAWS, math.ceil(4 / (request.tol**2 * clusters.count)))
    options = Sampling("mcmc", chains=request.chains, n_jobs=request.n_jobs)
    if compiled.taper is not None:
        count *= _MORE_UNDER_A_TAPER
    elif fit.cost is not None:  # the fit has measured the chains, which spares a long warm-up
        time = max(fit.cost.sweeps_per_draw, 1)
        options = replace(options, burnin=math.ceil(_BURN_IN * time), thin=math.ceil(time))
    rng = stream(fit.seed, "clusters")
    sampler = PartitionDrawer(compiled, fit.params, options, rng, progress)
    bread = fit.cov_params[np.ix_(fit.free, fit.free)]
    at_start = compiled.block_statistics(usual_starts(compiled.design.layout, 1, rng)[0])
    origin = clusters.summed(at_start)[:, fit.free]  # so that squares stay small
    sums, squares, products = np.zeros_like(origin), np.zeros_like(origin), np.zeros_like(bread)
    for batch, _ in sampler.batches(count):
        for labels in batch:
            gaps = clusters.summed(compiled.block_statistics(labels))[:, fit.free] - origin
            sums += gaps
            squares += np.square(gaps @ bread)
            products += gaps.T @ gaps
    means = sums / count
    informations = np.maximum(squares / count - np.square(means @ bread), 0)
    scatter = (products - count * means.T @ means) / (count - 1)
    return _Expected(origin + means, informations, scatter, count)


def _root(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)


def _tapered_bread(covariance: Floats, scatter: Floats) -> Floats:
    """The matrix that turns the scatter which the model expects into the fit's covariance.

    A taper narrows the totals but hardly the clusters, so the plain sandwich would count it twice.
    """
    factor = np.linalg.cholesky(covariance)
    return np.asarray(factor @ np.linalg.pinv(_root(factor.T @ scatter @ factor)) @ factor.T)


def _steadied_bread(covariance: Floats, expected: _Expected, tol: float) -> Floats:
    """Average the fit's information with the clusters', as a sandwich doubles the noise in it."""
    with np.errstate(invalid="ignore"):
        clusters = np.nan_to_num(effective_count(expected.informations)).min()
    share = 1 / (1 + tol**2 * expected.draws * clusters)  # the fit had about 1 / tol**2 draws
    return invert(share * invert(covariance) + (1 - share) * expected.scatter)


def with_cluster_errors(
    compiled: CompiledModel, request: Request, fit: Fit, progress: Progress
) -> Fit:
    """Give a finished fit the robust errors that the request asks for, if it still lacks them."""
    clusters, both = request.clusters, np.ix_(fit.free, fit.free)
    if clusters is None or fit.clusters is not None:
        return fit
    unknown = np.full_like(fit.cov_params, np.nan)
    without = replace(fit, cov_params=unknown, clusters=clusters, df_resid=clusters.count - 1.0)
    if not (fit.converged and fit.free.any() and np.isfinite(fit.cov_params[both]).all()):
        return without
    if fit.taper is not None:
        compiled = compiled.tapered(fit.taper.scales)
        if request.taper_centre is not None:
            compiled.taper = Taper(request.taper_centre, fit.taper.scales)

    def check() -> None:
        progress.show(1.0, "robust errors")
        check_deadline(request.deadline)

    try:
        if fit.method == "exact" and compiled.taper is None:
            expected = _exactly(compiled, fit, clusters, request.deadline)
        else:
            expected = _by_simulation(compiled, fit, clusters, request, Interruptible(check))
        observed = _observed(compiled, fit, request)
    except OutOfTimeError:
        return advice.out_of_time(without, request)
    bread = fit.cov_params[both]
    if compiled.taper is not None:
        bread = _tapered_bread(bread, expected.scatter)
    elif fit.method != "exact" and request.prior is None and compiled.design.layout.unknown is None:
        bread = _steadied_bread(bread, expected, request.tol)
    scores = clusters.summed(observed)[:, fit.free] - expected.means
    names = compiled.design.names
    return with_sandwich(fit, names, clusters, scores @ bread, expected.informations)
