"""The block model's posterior from its definition, written apart from the package."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import betaln, gammaln, logsumexp

from support.enumeration import all_partitions, allowed_partitions, partition_keys, size_counts

NETWORK_TYPES = [(family, way) for family in ("bernoulli", "poisson") for way in (False, True)]
EIGHT = pd.DataFrame({"role": list("aabacbcc"), "age": [21.0, 25, 24, 33, 41, 30, 52, 47]})
TEAM_TERMS = "~ ngroups + sqsizes + diff(age) + same(role) + range(age)"
TEAM_PARAMS = np.array([0.4, -0.05, -0.04, 0.7, -0.03])


def planted(labels, means, seed, family="bernoulli", directed=False):
    """A synthetic network with the given mean tie for each pair of groups."""
    rng, means = np.random.default_rng(seed), np.asarray(means)[np.ix_(labels, labels)]
    ties = rng.poisson(means) if family == "poisson" else rng.binomial(1, means)
    np.fill_diagonal(ties, 0)
    return ties if directed else np.triu(ties) + np.triu(ties).T


def small_network(family, directed, n=8):
    means = np.array([[0.9, 0.1], [0.3, 0.8]]) * (2.5 if family == "poisson" else 1)
    return planted(np.arange(n) * 2 // n, means, 4, family, directed)


def observed_pairs(n, directed):
    return np.nonzero(~np.eye(n, dtype=bool)) if directed else np.triu_indices(n, 1)


def loglikes(
    ties, partitions, family="bernoulli", directed=False, a=1, b=1, unobserved=(), spread=3
):
    """An "auto" shape is averaged over its lognormal prior, apart within and between groups."""
    sources, targets = observed_pairs(len(ties), directed)
    seen = [pair not in unobserved for pair in zip(sources, targets, strict=True)]
    sources, targets = sources[seen], targets[seen]
    ends = np.array([partitions[:, sources], partitions[:, targets]])
    first, second = ends if directed else np.sort(ends, axis=0)
    grid = np.linspace(-15, 15, 121)
    learned = np.exp(grid), stats.norm.logpdf(grid, 0, spread) + np.log(0.25)
    axes = [learned if x == "auto" else ([x], [0]) for x in (a, b)]
    a, b = (x.ravel() for x in np.meshgrid(axes[0][0], axes[1][0]))
    weights = sum(np.meshgrid(axes[0][1], axes[1][1])).ravel()
    values, totals = ties[sources, targets], np.zeros((2, len(partitions), len(a)))
    for h, k in np.ndindex(partitions.max() + 1, partitions.max() + 1):
        inside = (first == h) & (second == k)
        cases, places = np.unique(inside @ values + 1j * inside.sum(axis=1), return_inverse=True)
        m, pairs = cases.real[:, None], cases.imag[:, None]
        if family == "bernoulli":
            scores = betaln(a + m, b + pairs - m) - betaln(a, b)
        else:
            scores = a * np.log(b) - gammaln(a) + gammaln(a + m) - (a + m) * np.log(b + pairs)
        totals[int(h == k)] += scores[places]
    return logsumexp(totals + weights, axis=2).sum(axis=0) - gammaln(values + 1).sum()


def attribute_terms(partitions, data, weight=1.0, kappa=1 / 3, shape=2.0, scale=0.25):
    """The log probability of `role` and `age` in each partition, by predicting node after node."""
    role, age = data["role"].to_numpy(), stats.zscore(data["age"].to_numpy())
    total = np.zeros(len(partitions))
    for node in range(len(data)):
        mates = partitions[:, :node] == partitions[:, [node]]
        size, alike = mates.sum(axis=1), mates @ (role[:node] == role[node]).astype(int)
        total += np.log((alike + weight) / (size + weight * len(set(role))))
        centre = mates @ age[:node] / (kappa + size)
        rate = scale + (mates @ age[:node] ** 2 - (kappa + size) * centre**2) / 2
        spread = np.sqrt(rate * (kappa + size + 1) / ((shape + size / 2) * (kappa + size)))
        total += stats.t.logpdf(age[node], 2 * shape + size, centre, spread)
    return total


def team_prior(data, params=TEAM_PARAMS, **limits):
    """The log weights of partitions under the ERPM with `TEAM_TERMS`, as a function."""
    age, role = data["age"].to_numpy(), data["role"].to_numpy()
    allowed = partition_keys(allowed_partitions(len(data), **limits))

    def log_weights(partitions):
        sizes, mates = size_counts(partitions), partitions[:, :, None] == partitions[:, None]
        gaps = mates * np.abs(age[:, None] - age)
        spans = np.where(mates, age, -np.inf).max(axis=2) - np.where(mates, age, np.inf).min(axis=2)
        statistics = [
            (sizes > 0).sum(axis=1),
            (sizes**2).sum(axis=1),
            np.triu(gaps, 1).sum(axis=(1, 2)),
            np.triu(mates & (role[:, None] == role), 1).sum(axis=(1, 2)),
            (spans / mates.sum(axis=2)).sum(axis=1),
        ]
        return np.where(np.isin(partition_keys(partitions), allowed), params @ statistics, -np.inf)

    return log_weights


def exact_posterior(ties, prior, data=None, **options):
    """The probability of each of `all_partitions`, and the log evidence given the attributes."""
    partitions = all_partitions(len(ties))
    log_prior = prior(partitions) if callable(prior) else prior.logpmf(partitions)
    if data is not None:
        log_prior = log_prior + attribute_terms(partitions, data)
    joint = log_prior - logsumexp(log_prior) + loglikes(ties, partitions, **options)
    return np.exp(joint - logsumexp(joint)), logsumexp(joint)
