"""The partition that agrees with the draws on the most nodes.

In a sparse network many nodes have a tie or two, and so no certain block. The variation of
information counts that doubt twice, and can favour one group where every draw shows several.
"""

import numpy as np

from erpm.blockmodels.point_estimate import number_by_size
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.montecarlo import spread

_STARTS = 6
_SEARCH_DRAWS = 200
_MOST_ROUNDS = 20


def agreement(draws: Ints, groups: Ints) -> Floats:
    """Return the share of draws that put each node in each group.

    Each draw's blocks are matched one to one with the groups, so that most nodes agree. A block
    that is left over counts for no group.
    """
    from scipy.optimize import linear_sum_assignment

    count, nodes = groups.max() + 1, np.arange(len(groups))
    votes = np.zeros((len(groups), count + 1))
    for row in draws:
        labels = row.astype(np.intp)
        nblocks = labels.max() + 1
        table = np.bincount(labels * count + groups, minlength=nblocks * count)
        blocks, matched = linear_sum_assignment(table.reshape(nblocks, count), maximize=True)
        names = np.full(nblocks, count)
        names[blocks] = matched
        votes[nodes, names[labels]] += 1
    return votes[:, :count] / len(draws)


def _improve(draws: Ints, groups: Ints) -> tuple[float, Ints]:
    """Match and vote in turn. Neither step can lower the agreement."""
    best = -1.0
    for _ in range(_MOST_ROUNDS):
        shares = agreement(draws, number_by_size(groups))
        score, groups = float(shares.max(axis=1).mean()), shares.argmax(axis=1)
        if score < best + 1e-4:
            break
        best = score
    return score, groups


def consensus(draws: Ints) -> Ints:
    """Return the best partition found from several draws, with groups numbered by falling size."""
    few = draws[spread(len(draws), _SEARCH_DRAWS)]
    found = [_improve(few, start) for start in few[spread(len(few), _STARTS)]]
    return number_by_size(_improve(draws, max(found, key=lambda pair: pair[0])[1])[1])
