"""Speed and memory of the extended stochastic block model, on synthetic networks."""

import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from scipy import sparse

from erpm import ConvergenceWarning
from erpm.blockmodels import ESBM
from erpm.descriptives import variation_of_information
from erpm.distributions import Gnedin


def planted_network(labels: np.ndarray, means: np.ndarray, seed: int) -> sparse.csr_array:
    """Draw each pair's tie with the probability of its block, one row at a time."""
    rng, n = np.random.default_rng(seed), len(labels)
    later = [
        node + 1 + np.flatnonzero(rng.random(n - node - 1) < means[group, labels[node + 1 :]])
        for node, group in enumerate(labels)
    ]
    ends = np.repeat(np.arange(n), [len(row) for row in later]), np.concatenate(later)
    upper = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(n, n))
    return upper + upper.T


def small() -> None:
    """84 nodes in 15 groups, with about 660 ties and an attribute of 7 levels."""
    labels, rng = np.arange(84) % 15, np.random.default_rng(0)
    means = np.where(np.triu(rng.random((15, 15)) < 0.18, 1), 0.8, 0.01)
    means = np.maximum(means, means.T) + np.eye(15) * 0.85
    network, data = planted_network(labels, means, 1), pd.DataFrame({"role": labels % 7})
    model = ESBM(network, data=data, attributes="~ C(role)", prior=Gnedin(0.3))
    began = time.process_time()
    results = model.fit(draws=20_000, burnin=0, chains=1, seed=1)
    rate = 20_000 / (time.process_time() - began)
    print(
        f"84 nodes, {network.nnz // 2} ties, {results.ngroups.mean():.1f} groups: "
        f"{rate:,.0f} sweeps per CPU second"
    )


def large(n: int = 5000, ngroups: int = 20) -> None:
    """Each node has about 8 ties inside its group and 3 outside."""
    labels = np.arange(n) % ngroups
    means = np.where(np.eye(ngroups), 8 * ngroups / n, 3 / n)
    model = ESBM(planted_network(labels, means, 1))
    tracemalloc.start()
    began = time.process_time()
    results = model.fit(draws=300, burnin=100, chains=1, seed=1)
    sampled = time.process_time()
    results.summary()
    summarized, peak = time.process_time(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"{n:,} nodes in {ngroups} groups: 400 sweeps in {sampled - began:.0f} CPU s, summary in "
        f"{summarized - sampled:.0f} s, peak {peak / 1e6:.0f} MB "
        f"(n by n floats: {8 * n * n / 1e6:.0f} MB); {results.ngroups.mean():.1f} groups drawn, "
        f"estimate {variation_of_information(results.partition, labels):.3f} bits from the truth"
    )


def main() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # single chains, run for their speed
        small()
        large()


if __name__ == "__main__":
    main()
