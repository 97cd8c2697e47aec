"""Where to look for the rare moves that matter: into the groups of an actor's ties and likes.

Among a million actors, a uniform sample of moves would hardly ever join two who are tied.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, hstack

from erpm.estimation.pseudo.membership import Membership, starts_of
from erpm.runtime.arrays import Ints
from erpm.terms.design import Design
from erpm.terms.kernels import Across


@dataclass(frozen=True, eq=False)
class Guides:
    """A guide is a list of actors, each entered as its group. A row may have several guides."""

    starts: Ints  # where each row's guides begin in `lists`
    lists: Ints
    entry_starts: Ints  # where each guide begins in `entries`
    entries: Ints  # in rising order within a guide


def _rare_sets(rows: Ints, codes: Ints, membership: Membership) -> csr_array:
    """Rows by sets: those with one code in one block, if most groups there can have none."""
    blocks = membership.group_blocks[membership.groups[rows]].astype(np.int64)
    keys = blocks * (int(codes.max(initial=0)) + 1) + codes
    _, sets, counts = np.unique(keys, return_inverse=True, return_counts=True)
    rare = (counts[sets] > 1) & (2 * counts[sets] < np.diff(membership.first_groups)[blocks])
    used, sets = np.unique(sets[rare], return_inverse=True)
    shape = len(membership.groups), len(used)
    return csr_array((np.ones(len(sets), dtype=bool), (rows[rare], sets)), shape=shape)


def guides_of(design: Design, membership: Membership) -> Guides:
    """Make guides of the networks, affiliations and levels in a design with its past resolved."""
    n = len(membership.groups)
    ties, sets = csr_array((n, n), dtype=bool), [csr_array((n, 0), dtype=bool)]
    for piece in (piece for column in design.columns for piece in column.kernel.pieces):
        if hasattr(piece, "weights"):
            ties = ties + piece.weights.astype(bool)
        elif hasattr(piece, "memberships"):
            rows, codes = piece.memberships.nonzero()
            sets.append(_rare_sets(rows, codes, membership))
        elif hasattr(piece, "codes"):
            rows = np.flatnonzero(piece.codes >= 0)
            codes = np.zeros_like(rows) if isinstance(piece, Across) else piece.codes[rows]
            sets.append(_rare_sets(rows, codes, membership))
    # Each tied actor has the guide of its own neighbours. The members of a set share one.
    tied = np.flatnonzero(np.diff(ties.indptr))
    own = csr_array((np.ones(len(tied), dtype=bool), (tied, np.arange(len(tied)))), (n, len(tied)))
    followers = csr_array(hstack([own, *sets]))
    listed, lists = csr_array(hstack([ties[tied].T, *sets])).nonzero()
    entries = membership.groups[listed]
    arrays = (
        followers.indptr,
        followers.indices,
        starts_of(np.bincount(lists, minlength=followers.shape[1])),
        entries[np.lexsort((entries, lists))],
    )
    return Guides(*(np.array(array, dtype=np.intc) for array in arrays))
