"""Count and list the partitions of a set of actors, with or without limits on group sizes."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from erpm.engine.exact.sizes import SizeLaw, log_factorials
from erpm.errors import ERPMError
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.settings import whole_number

__all__ = ["bell", "log_bell", "log_stirling", "partitions", "stirling"]

_MOST_TERMS = 40_000_000  # in a recursion or a transform, each of which holds an array of them
_LARGEST_BELL = 10**12  # actors: Dobinski's sum then has a million terms that matter
_DOBINSKI_WIDTHS = 12  # standard deviations of its terms, beyond which they add nothing


def _refuse_past(limit: int, n: int, function: str) -> None:
    if n > limit:
        raise ERPMError(f"{function} is limited to {limit:,} actors, and n is {n:,}.")


def _checked(n: int, min_size: int, max_size: int | None) -> tuple[int, int, int]:
    n, smallest = whole_number("n", n, minimum=0), whole_number("min_size", min_size)
    if max_size is None:
        return n, smallest, n
    largest = whole_number("max_size", max_size)
    if largest < smallest:
        raise ERPMError(f"max_size={largest} is less than min_size={smallest}. Swap them.")
    return n, smallest, min(largest, n)


def bell(n: int, min_size: int = 1, max_size: int | None = None) -> int:
    """Count the partitions of `n` actors.

    Parameters
    ----------
    n : int
        The number of actors.
    min_size, max_size : int, optional
        Inclusive limits on the size of every group.

    Returns
    -------
    int
        The exact count: with no limits, the Bell number. Beyond a few thousand actors,
        `log_bell` is much faster.

    Examples
    --------
    >>> bell(10), bell(10, min_size=2, max_size=5)
    (115975, 16716)
    """
    n, smallest, largest = _checked(n, min_size, max_size)
    _refuse_past(_MOST_TERMS, n, "bell")
    counts = deque([1], maxlen=largest + 1)  # the latest first
    for m in range(1, n + 1):
        total, ways = 0, math.comb(m - 1, smallest - 1)  # to choose the first actor's companions
        for size in range(smallest, min(largest, m) + 1):
            total += ways * counts[size - 1]
            ways = ways * (m - size) // size
        counts.appendleft(total)
    return counts[0]


def stirling(n: int, k: int, min_size: int = 1, max_size: int | None = None) -> int:
    """Count the partitions of `n` actors into exactly `k` groups.

    Parameters
    ----------
    n : int
        The number of actors.
    k : int
        The number of groups.
    min_size, max_size : int, optional
        Inclusive limits on the size of every group.

    Returns
    -------
    int
        The exact count: with no limits, the Stirling number of the second kind.

    Examples
    --------
    >>> stirling(10, 3), stirling(10, 3, min_size=3)
    (9330, 2100)
    """
    n, smallest, largest = _checked(n, min_size, max_size)
    k = whole_number("k", k, minimum=0)
    if not k * smallest <= n <= k * largest:
        return 0
    _refuse_past(_MOST_TERMS, n, "stirling")
    # The last actor joins any group but a full one, or completes a group of the smallest size.
    founding = [math.comb(m, smallest - 1) for m in range(n)]
    filling = [math.comb(m, largest) for m in range(n)]
    before = [1] + [0] * n
    for groups in range(1, k + 1):
        counts = [0] * (n + 1)
        for m in range(groups * smallest, min(groups * largest, n - (k - groups) * smallest) + 1):
            counts[m] = groups * counts[m - 1] + founding[m - 1] * before[m - smallest]
            if m > largest:
                counts[m] -= filling[m - 1] * before[m - 1 - largest]
        before = counts
    return before[n]


def log_bell(n: int, min_size: int = 1, max_size: int | None = None) -> float:
    """Return the natural log of `bell`, without forming the integer.

    Parameters
    ----------
    n : int
        The number of actors.
    min_size, max_size : int, optional
        Inclusive limits on the size of every group.

    Returns
    -------
    float
        Minus infinity if no partition meets the limits.
    """
    n, smallest, largest = _checked(n, min_size, max_size)
    if smallest == 1 and largest == n > 1:
        _refuse_past(_LARGEST_BELL, n, "log_bell")
        return _log_dobinski(n)
    _refuse_past(_MOST_TERMS, n, "With limits on sizes, log_bell")
    weights = np.r_[-np.inf, -log_factorials(largest)[:-1]]
    weights[:smallest] = -np.inf
    return SizeLaw(weights, n).log_constant + math.lgamma(n + 1)


def _log_dobinski(n: int) -> float:
    """Add up k**n / (e k!) over the k near its peak, at which k log(k) is about n."""
    from scipy.special import gammaln, lambertw, logsumexp

    peak = n / lambertw(n).real
    reach = _DOBINSKI_WIDTHS * (math.sqrt(peak / (1 + math.log(peak))) + 2)
    k = np.arange(max(int(peak - reach), 1), int(peak + reach) + 1, dtype=np.float64)
    return float(logsumexp(n * np.log(k) - gammaln(k + 1))) - 1


def _tilted(log_weights: Floats, mean: float) -> tuple[Floats, float]:
    """Find the law on 0, 1, ... that is the weights times exp(tilt * value) and has some mean.

    Returns it, and the log of the weights' sum after tilting less the tilt times the mean.
    """
    offsets = np.arange(len(log_weights)) - mean
    low, high = -100.0, 100.0
    for _ in range(60):
        tilt = (low + high) / 2
        logs = log_weights + tilt * offsets
        law = np.exp(logs - logs.max())
        low, high = (low, tilt) if law @ offsets > 0 else (tilt, high)
    return law / law.sum(), logs.max() + math.log(law.sum())


def log_stirling(n: int, k: int, min_size: int = 1, max_size: int | None = None) -> float:
    """Return the natural log of `stirling`, without forming the integer.

    Parameters
    ----------
    n : int
        The number of actors.
    k : int
        The number of groups.
    min_size, max_size : int, optional
        Inclusive limits on the size of every group.

    Returns
    -------
    float
        Minus infinity if no partition meets the limits.
    """
    n, smallest, largest = _checked(n, min_size, max_size)
    k = whole_number("k", k, minimum=0)
    if not k * smallest <= n <= k * largest:
        return -math.inf
    orders = math.lgamma(n + 1) - math.lgamma(k + 1)
    if k == 0 or n in (k * smallest, k * largest):
        return orders - k * math.lgamma(n // max(k, 1) + 1)
    # The count is n! / k! times the chance that k independent sizes, weighted by 1 / size!, total
    # n. Tilted so that n is their mean, that chance is large and a Fourier transform finds it.
    spare = n - k * smallest
    _refuse_past(_MOST_TERMS, n, "log_stirling")
    law, log_scale = _tilted(-log_factorials(min(largest, smallest + spare))[smallest:], spare / k)
    length = 1 << (2 * spare + 256).bit_length()
    chance = np.fft.irfft(np.fft.rfft(law, length) ** k)[spare]
    return orders + k * log_scale + math.log(chance)


def partitions(
    n: int,
    min_size: int = 1,
    max_size: int | None = None,
    *,
    min_groups: int = 0,
    max_groups: int | None = None,
) -> Iterator[Ints]:
    """Go through every partition of `n` actors that meets the limits.

    Parameters
    ----------
    n : int
        The number of actors.
    min_size, max_size : int, optional
        Inclusive limits on the size of every group.
    min_groups, max_groups : int, optional
        Inclusive limits on the number of groups.

    Returns
    -------
    iterator of ndarray
        The group of each actor. Groups are numbered from 0 by first appearance, and partitions
        come in lexicographic order.

    Examples
    --------
    >>> [labels.tolist() for labels in partitions(4, min_size=2)]
    [[0, 0, 0, 0], [0, 0, 1, 1], [0, 1, 0, 1], [0, 1, 1, 0]]
    """
    n, smallest, largest = _checked(n, min_size, max_size)
    _refuse_past(_MOST_TERMS, n, "partitions")
    least = whole_number("min_groups", min_groups, minimum=0)
    most = n if max_groups is None else whole_number("max_groups", max_groups, minimum=least)
    return _walk(n, smallest, largest, max(least, -(-n // max(largest, 1))), most)


def _walk(n: int, smallest: int, largest: int, least: int, most: int) -> Iterator[Ints]:
    """Place actors one by one, and back up from any start that cannot be completed."""
    labels: list[int] = []
    sizes: list[int] = []
    group, short = 0, 0  # the next group to try, and the actors that groups lack
    if least > most or least * smallest > n:
        return
    while True:
        if len(labels) == n:
            yield np.array(labels, dtype=int)
        elif group <= len(sizes):
            size = sizes[group] if group < len(sizes) else 0
            count = len(sizes) + (size == 0)
            lacking = short + (smallest if size == 0 else 0) - (size < smallest)
            needed = lacking + max(least - count, 0) * smallest
            if size < largest and count <= most and needed < n - len(labels):
                sizes[group : group + 1] = [size + 1]
                labels.append(group)
                group, short = 0, lacking
            else:
                group += 1
            continue
        if not labels:
            return
        group = labels.pop()
        sizes[group] -= 1
        short += sizes[group] < smallest
        if sizes[group] == 0:
            sizes.pop()
            short -= smallest
        group += 1
