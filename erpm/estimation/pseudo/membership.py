"""The observed groups of all blocks, in the arrays that the compiled code reads."""

from dataclasses import dataclass

import numpy as np

from erpm.data.layout import Layout
from erpm.runtime.arrays import Ints


@dataclass(frozen=True, eq=False)
class Membership:
    """Groups are numbered through all blocks. A pool is the rows that may swap with each other."""

    groups: Ints  # by row, as are the next two
    strata: Ints
    pools: Ints
    members: Ints  # the rows in order of group, then stratum
    member_strata: Ints
    starts: Ints  # where each group begins in `members`
    pool_rows: Ints  # the rows in order of pool, then group
    pool_starts: Ints
    group_blocks: Ints
    first_groups: Ints  # by block
    limits: Ints  # by block: least and most members, least and most groups, 1 if sizes are fixed
    modelled_rows: Ints  # in order of group
    modelled_groups: Ints


def starts_of(counts: Ints) -> Ints:
    """Where each of some consecutive runs begins, and where the last ends."""
    return np.concatenate([[0], np.cumsum(counts)])


def membership_of(layout: Layout) -> Membership:
    """Arrange the observed partition of a layout."""
    assert layout.groups is not None
    blocks = layout.row_blocks
    n_groups = np.maximum.reduceat(layout.groups, [block.start for block in layout.blocks]) + 1
    first_groups = starts_of(n_groups)
    groups = first_groups[blocks] + layout.groups
    strata = np.zeros_like(groups) if layout.strata is None else layout.strata
    pools = np.unique(blocks * (int(strata.max()) + 1) + strata, return_inverse=True)[1]
    members = np.lexsort((strata, groups))
    modelled = np.array([block.modelled for block in layout.blocks])
    limits = [block.limits for block in layout.blocks]
    arrays = {
        "groups": groups,
        "strata": strata,
        "pools": pools,
        "members": members,
        "member_strata": strata[members],
        "starts": starts_of(np.bincount(groups)),
        "pool_rows": members[np.argsort(pools[members], kind="stable")],
        "pool_starts": starts_of(np.bincount(pools)),
        "group_blocks": np.repeat(np.arange(len(n_groups)), n_groups),
        "first_groups": first_groups,
        "limits": [
            (b.min_size, b.max_size, b.min_groups, b.max_groups, b.sizes is not None)
            for b in limits
        ],
        "modelled_rows": members[modelled[blocks]],
        "modelled_groups": np.flatnonzero(np.repeat(modelled, n_groups)),
    }
    return Membership(**{name: np.array(array, dtype=np.intc) for name, array in arrays.items()})
