"""Geweke's joint-distribution test of the factor model's Gibbs cycle.

Drawing data from the parameters and then running one cycle must leave the prior unchanged. The
adaptive sampler runs this same cycle; its changes of truncation keep no distribution, and fade.
"""

from dataclasses import replace

import numpy as np
import pytest
from support.factors import covariances, prior_draws

from erpm.factor.prior import ShrinkagePrior
from erpm.runtime.montecarlo import error_of_mean
from erpm_ext.factor.gibbs import Chain
from erpm_ext.factor.shrinkage import Shrinkage
from erpm_ext.stop import Stop

pytestmark = pytest.mark.validation

SMOOTH = ShrinkagePrior(2.0, 3.0, 2.0, 0.2, 3.0, 2.0, 3)
LIMIT = 4.0


def figures(state, products):
    """Functions of the parameters, and of the parameters with the data's cross-products."""
    loadings, noise = state["loadings"], state["noise"]
    gram = loadings.transpose(0, 2, 1) @ loadings
    squares = np.einsum("dhh->dh", gram)
    matrices = covariances(loadings, noise)
    misfit = np.einsum("djk,djk->d", np.linalg.inv(matrices), products)
    return np.column_stack(
        [
            state["active"][:, :-1],
            state["active"].sum(axis=1) ** 2,
            state["chances"][:, :-1],
            state["chances"][:, 0] * state["active"][:, 0],
            np.log(state["variances"][:, :-1]),
            np.log(squares),
            np.log(squares) ** 2,
            squares / state["variances"],
            gram[:, 0, 1:] ** 2 / (squares[:, :1] * squares[:, 1:]),
            np.tanh(loadings[:, 0, 0]),
            np.log(noise),
            np.log(noise[:, 0]) ** 2,
            matrices[:, 0, 1] ** 2 / (matrices[:, 0, 0] * matrices[:, 1, 1]),
            np.sign(matrices[:, 0, 1] * products[:, 0, 1]),
            misfit,
            misfit**2,
        ]
    )


def z_scores(nobs, nitems, prior, cycles, *, sampler_prior=None):
    rng, stop, told = np.random.default_rng([nobs, nitems]), Stop(), sampler_prior or prior
    truth = prior_draws(prior, nitems, cycles, rng)
    roots = np.linalg.cholesky(covariances(truth["loadings"], truth["noise"]))
    data = roots @ rng.normal(size=(cycles, nitems, nobs))
    independent = figures(truth, data @ data.transpose(0, 2, 1))

    shrinkage = Shrinkage(
        np.ones(prior.max_factors),
        nitems,
        alpha=told.alpha,
        slab_shape=told.slab_shape,
        slab_scale=told.slab_scale,
        spike_variance=told.spike_variance,
    )
    loadings, noise = truth["loadings"][0], truth["noise"][0]
    chain = Chain(
        np.zeros((1, nitems)),
        nobs,
        shrinkage,
        loadings,
        noise,
        noise_shape=told.noise_shape,
        noise_scale=told.noise_scale,
        adaptive=False,
        seed=nobs,
    )
    state = {name: np.empty_like(values) for name, values in truth.items()}
    products = np.empty((cycles, nitems, nitems))
    for cycle in range(-1000, cycles):  # the first thousand are overwritten
        data = rng.normal(size=(nobs, shrinkage.width)) @ loadings.T
        data += rng.normal(size=data.shape) * np.sqrt(noise)
        products[cycle] = data.T @ data
        chain.observe(np.linalg.cholesky(products[cycle]).T if nobs > nitems else data)
        chain.advance(1, stop)
        state["loadings"][cycle] = loadings = chain.loadings
        state["noise"][cycle] = noise = chain.noise_variances
        state["active"][cycle] = shrinkage.active
        state["variances"][cycle] = shrinkage.variances
        state["chances"][cycle] = shrinkage.slab_chances
    chained = figures(state, products)
    error = np.sqrt(error_of_mean(chained[None]) ** 2 + independent.var(axis=0) / cycles)
    return (chained.mean(axis=0) - independent.mean(axis=0)) / error


@pytest.mark.parametrize(
    ("nobs", "nitems", "prior"),
    [
        pytest.param(10, 3, SMOOTH, id="many rows"),
        pytest.param(5, 3, replace(SMOOTH, alpha=0.6), id="few spare rows, small alpha"),
        pytest.param(3, 5, SMOOTH, id="more items than rows"),
        pytest.param(6, 4, ShrinkagePrior(5.0, 2.0, 2.0, 0.05, 1.0, 0.3, 4), id="default prior"),
    ],
)
def test_the_cycle_keeps_the_joint_distribution(nobs, nitems, prior):
    z = z_scores(nobs, nitems, prior, 100_000)
    print(f"\n{nobs} rows, {nitems} items: largest |z| of {len(z)} is {np.abs(z).max():.2f}")
    assert np.abs(z).max() < LIMIT


@pytest.mark.parametrize("name", ["alpha", "slab_scale", "spike_variance", "noise_shape"])
def test_a_sampler_with_a_slightly_wrong_prior_is_caught(name):
    wrong = replace(SMOOTH, **{name: 1.15 * getattr(SMOOTH, name)})
    z = z_scores(5, 3, SMOOTH, 30_000, sampler_prior=wrong)
    print(f"\n{name} 15% too large: largest |z| is {np.abs(z).max():.1f}")
    assert np.abs(z).max() > LIMIT
