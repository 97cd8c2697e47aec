"""Finds the size terms about which single moves say nothing, so that the fit can hold them."""

import numpy as np
import pandas as pd

from erpm.estimation.cone import hull_holds_origin, null_space, rescale_points, sparsest_direction
from erpm.runtime.arrays import Bools, Floats, Ints

_NEGLIGIBLE = 1e-8  # among standardised changes


def _distinct_rows(changes: Floats) -> tuple[Floats, Ints]:
    """The distinct rows, and which of them each row is."""
    codes = np.zeros(len(changes), dtype=np.int64)
    for column in changes.T:
        own, values = pd.factorize(column)
        codes = pd.factorize(codes * len(values) + own)[0]
    examples = np.zeros(codes.max(initial=-1) + 1, dtype=np.int64)
    examples[codes] = np.arange(len(codes))
    return changes[examples], codes


def condition_on_sizes(changes: Floats) -> tuple[Bools, Bools]:
    """Given the changes in the size terms, return the terms to condition on and the moves to keep.

    If all moves go one way along some direction, as when nobody is alone and groups can only be
    added, those moves are set aside. A term that the other moves cannot determine is then held at
    its observed value, by setting aside the moves that change it too.
    """
    points, codes = _distinct_rows(changes)
    conditioned, kept = np.zeros(changes.shape[1], dtype=bool), np.ones(len(points), dtype=bool)
    while not conditioned.all():
        moving = np.flatnonzero(kept & points.any(axis=1))
        left = points[moving][:, ~conditioned]
        if hull_holds_origin(left):
            break
        rows = rescale_points(left)[0]
        direction = sparsest_direction(rows)
        if direction is not None:
            heights = np.abs(rows @ direction)
            kept[moving[heights > _NEGLIGIBLE * heights.max()]] = False
            continue
        unknown = (np.abs(null_space(rows)) > _NEGLIGIBLE).any(axis=0)
        if not unknown.any():
            break
        conditioned[~conditioned] = unknown
        kept &= ~points[:, conditioned].any(axis=1)
    return conditioned, kept[codes]
