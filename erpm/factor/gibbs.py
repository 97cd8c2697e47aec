"""The chains of the Gibbs sampler."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from erpm.bayes.running import run_chains
from erpm.bayes.sampler import Chain, Sampler
from erpm.bayes.schedule import Schedule
from erpm.factor.draws import LoadingDraws, most_draws, trace_names
from erpm.factor.items import Items
from erpm.factor.posterior import FactorPosterior
from erpm.factor.prior import ShrinkagePrior
from erpm.factor.setup import FactorSetup
from erpm.runtime.arrays import Bools, Floats
from erpm.runtime.montecarlo import Estimate, error_of_mean
from erpm.runtime.progress import Progress
from erpm.runtime.seeds import kernel_seed, stream
from erpm_ext.factor import gibbs as kernel
from erpm_ext.factor.shrinkage import Shrinkage
from erpm_ext.stop import Stop

_SPARE_FACTORS, _SPARE_SIZE = 2, 3.0  # their loadings, in standard deviations of the spike

Loadings = tuple[Floats, Floats]  # with the noise variances


def start_chain(
    items: Items,
    prior: ShrinkagePrior,
    adaptive: bool,
    rng: np.random.Generator,
    rough: bool = False,
) -> kernel.Chain:
    """Start with as many active factors as the truncation allows, or with a few above a rough fit.

    A narrow spike would take very long to absorb many columns that share out the noise.
    """
    loadings = items.random_loadings(prior.max_factors, rng)
    if rough:
        known = items.rough_fit[0][:, : prior.max_factors]
        loadings *= np.sqrt(prior.spike_variance / np.mean(loadings**2))
        loadings[:, : known.shape[1] + _SPARE_FACTORS] *= _SPARE_SIZE
        loadings[:, : known.shape[1]] = known
    shrinkage = Shrinkage(
        (loadings**2).mean(axis=0),
        len(loadings),
        alpha=prior.alpha,
        slab_shape=prior.slab_shape,
        slab_scale=prior.slab_scale,
        spike_variance=prior.spike_variance,
    )
    return kernel.Chain(
        items.rows,
        items.nobs,
        shrinkage,
        np.pad(loadings, [(0, 0), (0, 1)]),
        items.deviations**2 / 2,
        noise_shape=prior.noise_shape,
        noise_scale=prior.noise_scale,
        adaptive=adaptive,
        seed=kernel_seed(rng),
    )


class FactorChain(Chain[Loadings]):
    def __init__(self, chain: kernel.Chain) -> None:
        self.kernel = chain

    def burn(self, iterations: int, stop: Stop) -> None:
        self.kernel.advance(iterations, stop)

    def draw(self, wanted: Bools, thin: int, stop: Stop) -> tuple[Floats, list[Loadings]]:
        rows, states = [], []
        for keep in wanted:
            self.kernel.advance(thin, stop)
            loadings, noise = self.kernel.loadings, self.kernel.noise_variances
            variances = np.einsum("jh,jh->j", loadings, loadings) + noise
            rows.append(np.concatenate([[self.kernel.shrinkage.nactive], variances, noise]))
            if keep:
                states.append((loadings, noise))
        return np.array(rows), states


class FactorSampler(Sampler[Loadings]):
    first_burnin = 5000  # the adaptation is then rare

    def __init__(self, setup: FactorSetup, adaptive: bool, chains: int, seed: int) -> None:
        items, prior, rng = setup.items, setup.priors["gibbs"], stream(seed, "gibbs")
        self.kernels = [
            start_chain(items, prior, adaptive, rng, setup.spike_is_automatic)
            for _ in range(chains)
        ]
        self.names, self.nitems = trace_names(items.names), len(items.names)
        width = (
            min(items.clear_components, prior.max_factors) + 1 if adaptive else prior.max_factors
        )
        self.work = 50 + self.nitems * width * (0.7 + width / 30)

    def start(self, number: int, burnin: int, stop: Stop) -> FactorChain:
        return FactorChain(self.kernels[number])

    def most_states(self, chains: Sequence[Chain[Loadings]]) -> float:
        return most_draws(self.nitems, max(chain.shrinkage.width for chain in self.kernels))


def sample(
    setup: FactorSetup, schedule: Schedule, adaptive: bool, seed: int, bar: Progress
) -> FactorPosterior:
    items, prior = setup.items, setup.priors["gibbs"]
    remedy = "lower spike_variance" if setup.spike_is_automatic else "pass spike_variance='auto'"
    drawn = run_chains(FactorSampler(setup, adaptive, schedule.chains, seed), schedule, bar)
    loadings, noise_variances = zip(*drawn.states, strict=True)
    padded = np.zeros((len(loadings), len(items.names), max(x.shape[1] for x in loadings)))
    for place, matrix in zip(padded, loadings, strict=True):
        place[:, : matrix.shape[1]] = matrix
    active = drawn.traces["nfactors"]
    counts = np.bincount(active.astype(int).ravel(), minlength=prior.max_factors + 1)
    return FactorPosterior(
        method="gibbs",
        description="Adaptive Gibbs" if adaptive else "Gibbs",
        draws=LoadingDraws(padded, np.array(noise_variances)),
        chains=replace(drawn, states=()),
        nfactors=Estimate(active.mean(), error_of_mean(active[:, :, None])[0]),
        nfactors_pmf=counts / active.size,
        facts={"Spike variance": f"{prior.spike_variance:.3g}"},
        failure=None,
        way_to_more_factors=remedy + ("" if adaptive else ", or lower max_factors"),
    )
