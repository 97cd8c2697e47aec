"""Small truths for the sparse block models."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from erpm.blockmodels.ties import TieList
from erpm_ext.sparse_blocks.measure import mass_density


def ties_of(counts, hidden, directed, binary):
    """What is observed of a table of counts, whose undirected pairs are above the diagonal."""
    n = len(counts)
    modelled = ~np.eye(n, dtype=bool) if directed else np.triu(np.ones((n, n), dtype=bool), 1)
    seen = np.nonzero(modelled & ~hidden & (counts > 0))
    sources, targets = np.hstack([seen, np.nonzero(modelled & hidden)]).astype(np.intc)
    values = np.minimum(counts[seen], 1) if binary else counts[seen]
    return TieList(n, sources, targets, values.astype(float), directed, binary)


def pinned(value):
    """A gamma prior that all but fixes a parameter."""
    return 1e6, 1e6 / value


@dataclass
class ExactBaseline:
    """The joint probability of a partition and all counts, self-ties included, in closed form."""

    directed: bool
    nblocks: int | None
    gamma: float | None
    shape: float = 1.5
    rate: float = 2.0
    concentration: float = 1.3

    def priors(self):
        values = {"lambda_a": self.shape, "lambda_b": self.rate, "gamma": self.gamma}
        values["concentration"] = self.concentration
        return {name: pinned(value) for name, value in values.items() if value is not None}

    def log_joint(self, counts, labels):
        """`counts` stacks square tables on its first axis. Terms free of both are left out."""
        sizes = np.bincount(labels)
        k, members = len(sizes), np.eye(len(sizes))[labels]
        if self.nblocks is None:
            total = k * np.log(self.concentration) + gammaln(sizes).sum()
        elif k > self.nblocks:
            return np.full(len(counts), -np.inf)
        else:
            each = self.concentration / self.nblocks
            total = (gammaln(each + sizes) - gammaln(each)).sum() - gammaln(self.nblocks - k + 1)
        total = total - gammaln(counts + 1).sum(axis=(1, 2))
        tiles = members.T @ counts @ members
        for a in range(k):
            for b in range(0 if self.directed else a, k):
                count, exposure = tiles[:, a, b], sizes[a] * sizes[b]
                if not self.directed:
                    count, exposure = (
                        (count, exposure / 2) if a == b else (count + tiles[:, b, a], exposure)
                    )
                total += self.shape * np.log(self.rate) - gammaln(self.shape)
                total += gammaln(self.shape + count) - (self.shape + count) * np.log(
                    self.rate + exposure
                )
        sent, received = counts.sum(axis=2), counts.sum(axis=1)
        if not self.directed:
            total -= np.log(2) * np.trace(counts, axis1=1, axis2=2)
        if self.gamma is not None:
            for degrees in (sent, received) if self.directed else (sent + received,):
                ends, whole = degrees @ members, self.gamma * sizes
                total += gammaln(self.gamma + degrees).sum(axis=1)
                total += (ends * np.log(sizes) + gammaln(whole) - gammaln(whole + ends)).sum(axis=1)
        return total


def total_mass_density(log_t, alpha, sigma, tau):
    """The kernel's density of the logarithm of the total mass, summed over Zolotarev's angle."""
    angles = np.arange(-16, 12, 0.1).tolist()
    return 0.1 * sum(mass_density(log_t, angle, alpha, sigma, tau) for angle in angles)
