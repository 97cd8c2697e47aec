"""A block's limits as a small automaton, which reads the kinds of the groups one by one.

A set of actors has a key: the sum of its members' units. Each unit is 1, so that the key is the
size, except under fix_counts, where the key holds the count of each level as one digit.
"""

import math
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from erpm.data.layout import Block, Layout, Limits, compositions
from erpm.runtime.arrays import Ints

# The key of the actors left, then the least and most groups left, or the keys of the groups left.
_State = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class States:
    """The arguments of `erpm_ext.exact.subsets.Walk`, and what a walk over them costs."""

    left: NDArray[np.int32]
    fewest: NDArray[np.int32]
    following: NDArray[np.int32]
    units: NDArray[np.int32]  # for each actor
    kind_keys: NDArray[np.int32]  # for each column of `following`; kind 0 is never allowed
    kind_sizes: NDArray[np.int32]
    n_cells: int
    n_branches: int

    @property
    def arguments(self) -> tuple[Ints, ...]:
        return self.left, self.fewest, self.following, self.units, self.kind_keys, self.kind_sizes


def _after(state: _State, key: int, limits: Limits) -> _State | None:
    """Return the state after a group with some key, or None if no partition could follow."""
    left, *rest = state
    left -= key
    if limits.sizes is not None:
        if key not in rest:
            return None
        rest.remove(key)
        return left, *rest
    # Cutting the limits down to what the sizes allow merges the states that do not differ.
    least = max(rest[0] - 1, -(-left // limits.max_size))
    most = min(rest[1] - 1, left // limits.min_size)
    return (left, least, most) if left >= 0 and least <= most else None


def states_of(layout: Layout, block: Block) -> States:
    """Build the automaton of one block."""
    if layout.strata is None or layout.groups is None:
        return _states((1,) * block.size, block.limits, None)
    _, strata, counts = np.unique(
        layout.strata[block.rows], return_inverse=True, return_counts=True
    )
    digits = np.cumprod([1, *(counts[:-1] + 1)])
    units = digits[strata]
    groups = compositions(layout.groups[block.rows], units)
    return _states(tuple(units.tolist()), block.limits, groups)


@lru_cache(maxsize=512)
def _states(
    units: tuple[int, ...], limits: Limits, groups: tuple[tuple[int, ...], ...] | None
) -> States:
    n = len(units)
    if groups is None:
        kinds = {size: size for size in range(n + 1)}
        start = (n, *(limits.sizes or (limits.min_groups, limits.max_groups)))
    else:
        kinds = {0: 0} | {sum(group): len(group) for group in groups}
        start = (sum(units), *sorted(map(sum, groups)))
    fewest, actors, queue = {start: 0}, {start: n}, [start]
    moves = []
    for state in queue:  # breadth first, so a state is found at its fewest groups
        for kind, (key, size) in enumerate(kinds.items()):
            if not limits.min_size <= size <= limits.max_size:
                continue
            target = _after(state, key, limits)
            if target is not None:
                moves.append((state, kind, size, target))
                if target not in fewest:
                    fewest[target], actors[target] = fewest[state] + 1, actors[state] - size
                    queue.append(target)
    queue.sort()
    number = {state: index for index, state in enumerate(queue)}
    following = np.full((len(queue), len(kinds)), -1, dtype=np.int32)
    n_branches = 0
    for state, kind, size, target in moves:
        following[number[state], kind] = number[target]
        sets = min(math.comb(n - fewest[state], actors[state]), _count_sets(units, state[0]))
        n_branches += sets * math.comb(actors[state] - 1, size - 1)
    left = np.array([state[0] for state in queue], dtype=np.int32)
    return States(
        left,
        np.array([fewest[state] for state in queue], dtype=np.int32),
        following,
        np.array(units, dtype=np.int32),
        np.array(list(kinds), dtype=np.int32),
        np.array(list(kinds.values()), dtype=np.int32),
        int(np.bincount(left).max()) << (n - 1),
        n_branches,
    )


def _count_sets(units: tuple[int, ...], key: int) -> int:
    """Count the sets of actors that have a key."""
    levels = Counter(units).items()
    return math.prod(math.comb(count, key // unit % (count + 1)) for unit, count in levels)
