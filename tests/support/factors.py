"""Synthetic data for the factor model, and its prior written out from the definition."""

import numpy as np
import pandas as pd

QUICK = {"draws": "auto", "burnin": 1500, "thin": 3, "chains": 2, "starts": 8, "n_jobs": 1}
METHODS = ["gibbs", "variational"]


def dense_design(nobs, nitems, nfactors, seed):
    """Standard normal loadings and unit noise: the items, the loadings and the factors."""
    rng = np.random.default_rng(seed)
    loadings, factors = rng.normal(size=(nitems, nfactors)), rng.normal(size=(nobs, nfactors))
    items = factors @ loadings.T + rng.normal(size=(nobs, nitems))
    return pd.DataFrame(items).add_prefix("q"), loadings, factors


def survey(nobs, ntraits, seed, *, loading=0.7):
    """Five answers from 1 to 5 for each trait: the items and the traits."""
    rng = np.random.default_rng(seed)
    traits = rng.normal(size=(nobs, ntraits))
    noise = np.sqrt(1 - loading**2) * rng.normal(size=(nobs, 5 * ntraits))
    answers = np.round(3 + 1.1 * (loading * np.repeat(traits, 5, axis=1) + noise)).clip(1, 5)
    return pd.DataFrame(answers).add_prefix("q"), traits


def prior_draws(prior, nitems, count, rng):
    """Independent draws of every parameter, each with the draws along its first axis."""
    width = prior.max_factors + 1
    chances = np.cumprod(1 - rng.beta(1, prior.alpha, (count, width)), axis=1)
    chances[:, -1] = 0
    active = rng.random((count, width)) < chances
    slab = prior.slab_scale / rng.gamma(prior.slab_shape, size=(count, width))
    variances = np.where(active, slab, prior.spike_variance)
    return {
        "chances": chances,
        "active": active,
        "variances": variances,
        "loadings": rng.normal(size=(count, nitems, width)) * np.sqrt(variances)[:, None],
        "noise": prior.noise_scale / rng.gamma(prior.noise_shape, size=(count, nitems)),
    }


def covariances(loadings, noise):
    return loadings @ loadings.transpose(0, 2, 1) + noise[:, :, None] * np.eye(noise.shape[1])
