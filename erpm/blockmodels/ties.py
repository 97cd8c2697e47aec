"""A network as the samplers take it: its observed ties, and then its unobserved pairs."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from erpm.runtime.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class TieList:
    """Each pair once. The first `len(values)` are observed ties, and the rest are unobserved."""

    n: int
    sources: Ints
    targets: Ints
    values: Floats
    directed: bool
    binary: bool

    @classmethod
    def of(cls, weights: Any, hidden: Any, directed: bool, binary: bool) -> Self:
        """List a matrix's entries, leaving out whatever it says of the hidden pairs."""
        n = weights.shape[0]
        entries = sparse.coo_array(weights if directed else sparse.triu(weights))
        ends = np.array(hidden, dtype=np.int64)
        first, second = ends if directed else np.sort(ends, axis=0)
        hidden_keys = np.unique((first * n + second)[first != second])
        keys = entries.row.astype(np.int64) * n + entries.col
        seen = ~np.isin(keys, hidden_keys)
        sources, targets = np.divmod(np.r_[keys[seen], hidden_keys], n)
        values = entries.data[seen].astype(float)
        return cls(n, sources.astype(np.intc), targets.astype(np.intc), values, directed, binary)

    @property
    def tied(self) -> tuple[Ints, Ints]:
        return self.sources[: len(self.values)], self.targets[: len(self.values)]

    @property
    def hidden(self) -> tuple[Ints, Ints]:
        return self.sources[len(self.values) :], self.targets[len(self.values) :]

    def matrix(self, unobserved: float = 0) -> sparse.csr_array:
        """The ties, both ways unless they are directed, with a mark for unobserved pairs."""
        values = np.r_[self.values, np.full(len(self.hidden[0]) if unobserved else 0, unobserved)]
        ends = self.sources[: len(values)], self.targets[: len(values)]
        matrix = sparse.csr_array((values, ends), shape=(self.n, self.n))
        return matrix if self.directed else matrix + matrix.T

    def degrees(self) -> Ints:
        """The number of observed ties, in and out, of each node."""
        return np.bincount(np.concatenate(self.tied), minlength=self.n)

    def replicate(self, ends: Ints) -> Self:
        """Return drawn ties, which may name further nodes, as they would have been observed."""
        n = max(self.n, int(ends.max(initial=0)) + 1)
        ends = ends[:, ends[0] != ends[1]]
        ends = ends if self.directed else np.sort(ends, axis=0)
        counts = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(n, n))
        return self.of(
            counts.sign() if self.binary else counts, self.hidden, self.directed, self.binary
        )

    def without_isolates(self) -> Self:
        present = self.degrees() > 0
        numbers = (np.cumsum(present) - 1).astype(np.intc)
        kept = present[self.sources] & present[self.targets]
        sources, targets = numbers[self.sources[kept]], numbers[self.targets[kept]]
        return replace(self, n=int(present.sum()), sources=sources, targets=targets)
