"""The check of the size distribution."""

from collections.abc import Sequence

import numpy as np

from erpm.assessment.gof.checks import Batch, BlockSet, Check, CheckedStatistic
from erpm.runtime.arrays import Floats, Ints

# Sizes are counted singly up to 100, and then in steps of 5%, so that memory does not grow with n.
_STARTS = np.concatenate([np.arange(1, 100), (100 * 1.05 ** np.arange(360)).astype(np.int64)])
_FEW_CLASSES, _MOST_CLASSES = 6, 15
_RARE = 0.1  # groups per partition


def _class_starts(mean_counts: Floats) -> list[int]:
    """Join rare sizes to their neighbours: counts that are mostly 0 blunt the joint test."""
    seen = np.flatnonzero(mean_counts)
    if len(seen) <= _FEW_CLASSES:
        return seen.tolist()
    enough = _RARE
    while True:
        starts, gathered = [int(seen[0])], 0.0
        for position in seen:
            gathered += mean_counts[position]
            if gathered >= enough:
                starts.append(int(position) + 1)
                gathered = 0.0
        if len(starts) <= _MOST_CLASSES + 1:
            return starts[:-1] or starts  # the last few join the class before them
        enough *= 1.5


class SizeDistribution(Check):
    """The number of groups of each size."""

    title = "Groups by size"

    def measure(self, batch: Batch, parts: Sequence[BlockSet]) -> list[Ints]:
        counts = [batch.grouping(part).size_counts() for part in parts]
        return [np.add.reduceat(c, _STARTS[c.shape[1] >= _STARTS] - 1, axis=1) for c in counts]

    def statistics(self, measured: list[Ints], part: BlockSet) -> list[CheckedStatistic]:
        width = max(counts.shape[1] for counts in measured)
        counts = np.concatenate([np.pad(c, ((0, 0), (0, width - c.shape[1]))) for c in measured])
        means = counts.mean(axis=0)
        starts = _class_starts(means)
        classes = np.add.reduceat(counts, starts, axis=1).astype(float)
        found = []
        for start, stop, values in zip(starts, [*starts[1:], width], classes.T, strict=True):
            low, high = (
                _STARTS[start],
                _STARTS[start + np.flatnonzero(means[start:stop])[-1] + 1] - 1,
            )
            tick = str(low) if low == high else f"{low}+" if stop == width else f"{low}-{high}"
            name = f"Groups of size {tick}"
            found.append(CheckedStatistic(part.key, self.title, name, values, tick, "Size"))
        return found
