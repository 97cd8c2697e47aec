"""How precise a Monte Carlo figure is: errors, effective sample sizes and R-hat."""

from typing import Self

import numpy as np

from erpm.runtime.arrays import Floats, Ints

_NUMBERS_PER_BATCH = 1 << 18
_TAILS = (0.05, 0.95)


class Estimate(float):
    """A float that also carries its Monte Carlo standard error.

    Parameters
    ----------
    value : float
        The figure itself.
    mcse : float, default 0.0
        Its Monte Carlo standard error, which is 0.0 for an exact figure.
    """

    __slots__ = ("mcse",)
    mcse: float

    def __new__(cls, value: float, mcse: float = 0.0) -> Self:
        estimate = super().__new__(cls, value)
        estimate.mcse = float(mcse)
        return estimate

    def __reduce__(self) -> tuple[type[Self], tuple[float, float]]:
        return type(self), (float(self), self.mcse)

    def __repr__(self) -> str:
        return f"Estimate({float(self)!r}, mcse={self.mcse:.2g})"

    def __str__(self) -> str:
        return repr(float(self))


def spread(count: int, most: int) -> Ints:
    """Return at most `most` evenly spaced positions below `count`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def autocorrelation_time(draws: Floats) -> Floats:
    """Draws per effective draw, for each column of an array of chains by draws by columns.

    Geyer's initial monotone sequence, with autocovariances taken about the mean of all chains, so
    that chains which disagree count as few draws. A constant column gives 1.
    """
    from scipy import fft

    chains, length, width = draws.shape
    times = np.ones(width)
    if length < 4:
        return times
    padded = fft.next_fast_len(2 * length, real=True)
    batch = max(_NUMBERS_PER_BATCH // (chains * padded), 1)
    for first in range(0, width, batch):
        values = np.ascontiguousarray(draws[:, :, first : first + batch].transpose(2, 0, 1), float)
        varying = np.flatnonzero(np.ptp(values, axis=(1, 2)) > 0)
        values = values[varying]
        spectrum = fft.rfft(values - values.mean(axis=(1, 2), keepdims=True), padded)
        power = (spectrum.real**2 + spectrum.imag**2).sum(axis=1)
        covariance = fft.irfft(power, padded)[:, : length // 2 * 2]
        pairs = (covariance[:, 0::2] + covariance[:, 1::2]) / covariance[:, :1]
        positive = np.minimum.accumulate(pairs, axis=1).clip(min=0)
        times[first + varying] = np.maximum(2 * positive.sum(axis=1) - 1, 1)
    return times


def effective_size(draws: Floats) -> Floats:
    """Effective sample size of each column of an array of chains by draws by columns."""
    return draws.shape[0] * draws.shape[1] / autocorrelation_time(draws)


def error_of_mean(draws: Floats) -> Floats:
    """Monte Carlo standard error of each column's mean, for chains by draws by columns."""
    return np.sqrt(draws.var(axis=(0, 1)) / effective_size(draws))


def split_rhat(draws: Floats) -> Floats:
    """Split R-hat of each column of an array of chains by draws by columns."""
    half = draws.shape[1] // 2
    if half < 2:
        return np.full(draws.shape[2], np.nan)
    halves = _halves(draws)
    within = halves.var(axis=1, ddof=1).mean(axis=0)
    pooled = within * (half - 1) / half + halves.mean(axis=1).var(axis=0, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.ptp(halves, axis=(0, 1)) > 0, np.sqrt(pooled / within), 1.0)


def rank_rhat(draws: Floats) -> Floats:
    """Rank-normalised split R-hat of each column, for chains by draws by columns.

    It is the larger of two: one for the chains' locations, and one for their spreads.
    """
    distances = np.abs(draws - np.median(draws, axis=(0, 1)))
    return np.maximum(split_rhat(_normal_scores(draws)), split_rhat(_normal_scores(distances)))


def bulk_ess(draws: Floats) -> Floats:
    """Effective sample size of each column's ranks, for chains by draws by columns."""
    return effective_size(_halves(_normal_scores(draws)))


def tail_ess(draws: Floats) -> Floats:
    """The lesser effective sample size of each column's 5% and 95% quantiles."""
    quantiles = np.quantile(draws, _TAILS, axis=(0, 1))
    return np.min([effective_size(_halves(1.0 * (draws <= end))) for end in quantiles], axis=0)


def _halves(draws: Floats) -> Floats:
    """Cut each chain in two, so that a drift looks like disagreement."""
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]]) if half else draws


def _normal_scores(draws: Floats) -> Floats:
    """Replace each column by Blom's normal scores of its ranks among all chains."""
    import pandas as pd
    from scipy.special import ndtri

    ranks = pd.DataFrame(draws.reshape(-1, draws.shape[2])).rank().to_numpy()
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)
