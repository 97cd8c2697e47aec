"""The three-phase Robbins-Monro procedure of the paper that introduced the model."""

import math

import numpy as np

from erpm.estimation.fit import CONVERGED_RATIO, invert
from erpm.estimation.simulated.newton import Newton
from erpm.estimation.simulated.reweighting import Sample, Solution, solve
from erpm.estimation.simulated.search import Ending, Search
from erpm.runtime.arrays import Floats

_SUBPHASES = 4
_FIRST_GAIN = 0.1
_FIRST_DRAWS = 300
_LAST_DRAWS = 2000
_MOST_REPEATS = 4
_DRAWS_PER_PARAMETER = 20  # for the scaling matrix
_BURNIN_TIMES = 3
# The usual schedule: subphase k has (7 + parameters) * 2 ** (4 k / 3) steps, and up to 200 more.
_BASE_LENGTH, _LENGTHENING, _MOST_EXTRA_STEPS = 7, 4 / 3, 200
_SPARE = 1.7  # times the steps that would reach `tol` if they were independent
_LONGEST_GAP = 5  # standard deviations; a draw farther from the data counts as this far
_SHOWN = 0.1, 0.5  # the progress bar after phases 1 and 2


def robbins_monro(search: Search) -> Ending:
    """Estimate the scaling matrix, take stochastic steps with falling gains, then check."""
    # A scaling matrix is only of use near the estimate, which spares users the choice of a start.
    ending = Newton(search).approach() if search.solution is None else Ending.CONVERGED
    if ending is not Ending.CONVERGED:
        return ending
    theta, time, tol = search.theta, search.time, search.request.tol
    search.announce(0.0, _SHOWN[0], "phase 1")
    sample = search.sample(
        theta, max(_FIRST_DRAWS, _DRAWS_PER_PARAMETER * len(theta)) * time, _BURNIN_TIMES * time
    )
    subphases = range(_SUBPHASES)
    for repeat in range(_MOST_REPEATS):
        # Averaging n nearly independent steps leaves an error of about n ** -0.5 standard errors.
        thin = math.ceil(sample.time)
        precise = math.ceil(_SPARE * 2**repeat / tol**2 / len(search.chains))
        for subphase in subphases:
            length = math.ceil((_BASE_LENGTH + len(theta)) * 2 ** (_LENGTHENING * (subphase + 1)))
            length = max(length, precise) if subphase == _SUBPHASES - 1 else length
            done = _SHOWN[0] + (_SHOWN[1] - _SHOWN[0]) * subphase / _SUBPHASES
            search.announce(done, done, f"phase 2.{subphase + 1}")
            theta, steps = _subphase(search, theta, sample, _FIRST_GAIN / 2**subphase, length, thin)
            search.path.append(search.unscaled(theta))
        subphases = range(_SUBPHASES - 1, _SUBPHASES)
        search.announce(_SHOWN[1], 1.0, "phase 3")
        sample = search.sample(theta, _LAST_DRAWS * 2**repeat * thin, _BURNIN_TIMES * thin)
        search.samples = [sample]
        search.solution = solution = _check(sample, steps * len(search.chains), thin)
        agreed = np.abs(solution.ratios).max() < CONVERGED_RATIO
        if agreed and solution.relative_error <= tol and solve([sample]) is not None:
            return Ending.SPLIT if search.is_split() else Ending.CONVERGED
    return Ending.TOO_SLOW


def _subphase(
    search: Search, theta: Floats, scaling: Sample, gain: float, length: int, thin: int
) -> tuple[Floats, int]:
    """Step at one gain until every statistic has crossed its observed value; return the average."""
    inverse = np.linalg.inv(scaling.steadied)
    total = np.zeros(len(theta))
    above, below = np.zeros((2, len(theta)), dtype=bool)
    for steps in range(1, length + _MOST_EXTRA_STEPS):
        drawn = search.chains.run(search.unscaled(theta), 1, thin=thin).statistics
        gap = search.gaps(drawn).mean(axis=(0, 1))
        step = inverse @ gap
        theta = theta - gain * step / max(1.0, math.sqrt(abs(step @ gap) / len(gap)) / _LONGEST_GAP)
        total += theta
        above |= gap >= 0
        below |= gap <= 0
        if steps >= length and (above & below).all():
            break
    return total / steps, steps


def _check(sample: Sample, draws_averaged: int, thin: int) -> Solution:
    """Standard errors and convergence ratios from fresh draws at the estimate."""
    cov_params = invert(sample.covariance)
    # Draws `thin` sweeps apart have this lag-one correlation, if correlations fall geometrically.
    correlation = math.exp(-2 * thin / sample.time)
    variances = np.diag(cov_params) * (1 + correlation) / (1 - correlation) / draws_averaged
    ratios = sample.excess / np.sqrt(np.diag(sample.steadied))
    return Solution(sample.theta, sample.covariance, cov_params, np.sqrt(variances), ratios)
