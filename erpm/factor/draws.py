"""Draws from either method, and the figures that no rotation of the factors changes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from erpm.runtime.arrays import Floats

_MOST_BYTES = 250_000_000  # aligning the draws takes about four times as much


def most_draws(nitems: int, width: int) -> int:
    """Return how many draws of the loadings fit into the memory set aside for them."""
    return max(_MOST_BYTES // (8 * nitems * width), 1)


@dataclass(frozen=True)
class LoadingDraws:
    """Loadings, as draws by items by columns, and noise variances, as draws by items.

    The loadings include inactive columns, and are padded with zeros to one width.
    """

    loadings: Floats
    noise_variances: Floats

    def variances(self) -> Floats:
        return np.einsum("djh,djh->dj", self.loadings, self.loadings) + self.noise_variances

    def standardized(self) -> "LoadingDraws":
        """Return the draws of the same model for items of unit variance."""
        variances = self.variances()
        loadings = self.loadings / np.sqrt(variances)[:, :, None]
        return LoadingDraws(loadings, self.noise_variances / variances)

    def common_covariance(self) -> Floats:
        """The mean covariance without the noise."""
        columns = self.loadings.transpose(0, 2, 1).reshape(-1, self.loadings.shape[1])
        return columns.T @ columns / len(self.loadings)

    def covariance(self) -> Floats:
        return self.common_covariance() + np.diag(self.noise_variances.mean(axis=0))

    def covariance_quantiles(self, levels: list[float]) -> Floats:
        """Quantiles of each entry, a row at a time, so that no draw is held as a whole matrix."""
        nitems = self.loadings.shape[1]
        quantiles = np.empty((len(levels), nitems, nitems))
        for item in range(nitems):
            row = (self.loadings[:, item:] @ self.loadings[:, item, :, None])[:, :, 0]
            row[:, 0] += self.noise_variances[:, item]
            quantiles[:, item, item:] = quantiles[:, item:, item] = np.quantile(row, levels, axis=0)
        return quantiles

    def squared_deviations(self, rows: Floats) -> Floats:
        """Each draw's mean squared gap to the sample correlations, over a triangle and diagonal.

        `rows` has the data's cross-products. The square is expanded, so that no draw is held as a
        whole matrix.
        """
        rows = rows / np.linalg.norm(rows, axis=0)
        standardized = self.standardized()
        loadings, nitems = standardized.loadings, rows.shape[1]
        off_diagonal = (
            ((loadings.transpose(0, 2, 1) @ loadings) ** 2).sum(axis=(1, 2))
            - 2 * ((rows @ loadings) ** 2).sum(axis=(1, 2))
            + ((rows @ rows.T) ** 2).sum()
            - (standardized.noise_variances**2).sum(axis=1)
        )
        return off_diagonal / (nitems * (nitems + 1))


def trace_names(items: Iterable[object]) -> list[str]:
    """Name the quantities that are watched. Loadings are not, since their rotation is free."""
    names = [str(item) for item in items]
    if len(set(names)) < len(names):
        names = [repr(item) for item in items]
    return ["nfactors", *(f"{kind}[{name}]" for kind in ("variance", "noise") for name in names)]
