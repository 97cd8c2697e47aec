"""Waves named by months, weeks or quarters, which start again with each new year."""

from collections.abc import Sequence

import numpy as np

_TOLERANCE = 0.01  # of a cycle: months differ in length
_LONG_PAUSE = 0.75  # of a cycle: a study is likelier to run over its end than to pause so long
_SEASON = 0.25  # of a cycle: months this far apart may as well be autumn and the next spring


def starts_again(numbers: Sequence[float]) -> bool:
    """Tell whether numbers, as they appear, rise, fall by most of their range, and rise again."""
    ordered = sorted(numbers)
    start = ordered.index(numbers[0])
    if len(numbers) < 3 or start == 0 or list(numbers) != ordered[start:] + ordered[:start]:
        return False
    return ordered[start] - ordered[start - 1] > (ordered[-1] - ordered[0]) / 2


def order_in_cycle(places: Sequence[float], is_date: bool) -> tuple[list[int], bool]:
    """Order waves, given as they first appear in the data, by their places in a cycle from 0 to 1.

    Also tell whether the study may have run over the end of the cycle. Numbered weeks may count
    from the start of the study, so they need more evidence of that than dates do.
    """
    order = np.argsort(places).tolist()
    pauses = np.diff(np.sort(places))
    if not len(pauses):
        return order, False
    longest, across_end = pauses.max(), 1 - pauses.sum()
    appear_in_order = order == sorted(order)
    start = order.index(0)
    appear_rotated = not appear_in_order and order[start:] + order[:start] == sorted(order)
    if appear_rotated and len(order) > 2 and pauses[start - 1] > 1 / 2 + _TOLERANCE:
        return sorted(order), True  # the rows and the spacing both say so
    if appear_rotated and is_date and pauses[start - 1] > _SEASON:
        return order, True
    if longest > across_end + _TOLERANCE:
        return order, is_date or not appear_in_order or longest > _LONG_PAUSE
    return order, not appear_in_order and longest > across_end - _TOLERANCE
