"""Sets of whole partitions that are taken to be independent of each other."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.layout import Layout
from erpm.data.values import distinct, refuse_missing
from erpm.data.wording import quote
from erpm.errors import DataError
from erpm.runtime.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Clusters:
    """The clusters behind robust standard errors."""

    name: str
    codes: Ints  # for each modelled block, numbered from 0 without gaps
    doubts: tuple[str, ...] = ()  # why the errors may mislead

    @property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    def summed(self, by_block: Floats) -> Floats:
        """Add up the first axis, which runs over the modelled blocks, within each cluster."""
        sums = np.zeros((self.count, *by_block.shape[1:]))
        np.add.at(sums, self.codes, by_block)
        return sums


def _clusters(name: str, codes: Any, layout: Layout) -> Clusters:
    numbers = pd.factorize(np.asarray(codes))[0]
    if numbers.max() == 0:
        raise DataError(
            f"Robust errors need several clusters, but {quote(name)} has one value in all modelled "
            "rows. Use cov_type='nonrobust'."
        )
    series = np.array([block.series for block in layout.modelled_blocks])
    if len(np.unique(np.column_stack([series, numbers]), axis=0)) == len(np.unique(series)):
        return Clusters(name, numbers)
    doubt = (
        f"Clustering by {name} takes waves to be independent. If they have the same actors, "
        "lasting affinities between pairs still make these standard errors too small. Cluster by "
        "sets of actors that never mix; or add the term history, which removes part of the error."
    )
    return Clusters(name, numbers, (doubt,))


def clusters_of_blocks(layout: Layout, name: str, field: str = "series") -> Clusters:
    """A cluster for each level of `by`; or, if `field` is "step", for each wave."""
    return _clusters(name, [getattr(block, field) for block in layout.modelled_blocks], layout)


def clusters_of_column(layout: Layout, name: str, column: pd.Series) -> Clusters:
    """Read a column in the order of the user's data."""
    blocks = layout.modelled_blocks
    rows = np.concatenate([layout.positions[block.rows] for block in blocks])
    codes = distinct(column.iloc[rows])[0]
    refuse_missing(codes < 0, f"The column {quote(name)}")
    starts = np.cumsum([0, *(block.size for block in blocks[:-1])])
    varies = np.maximum.reduceat(codes, starts) > np.minimum.reduceat(codes, starts)
    for block in (blocks[index] for index in np.flatnonzero(varies)):
        place = ", ".join(own for own in (block.by_name, block.wave_name) if own is not None)
        raise DataError(
            f"A cluster must hold whole partitions, but {quote(name)} varies within "
            f"{f'that of {place}' if place else 'the only one'}. Cluster by the column that you "
            "pass as by=, or by a larger unit, such as the schools of classes."
        )
    return _clusters(name, codes[starts], layout)
