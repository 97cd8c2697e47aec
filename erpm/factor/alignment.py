"""One orientation for all draws of the loadings.

The likelihood is the same for every rotation, reflection and order of the factors, so the mean of
raw draws is near zero. Each draw is turned to lie closest to one target, and the mean of the turned
draws is rotated once more for reading.
"""

from dataclasses import dataclass

import numpy as np

from erpm.factor.draws import LoadingDraws
from erpm.runtime.arrays import Floats

_DRAWS_FOR_TARGET = 400
_VARIMAX_STARTS = 5


@dataclass(frozen=True)
class Factors:
    """The aligned loadings of each draw, and the posterior means that go with them."""

    loadings: Floats  # draws by items by factors
    score_weights: Floats  # items by factors
    reliability: Floats


def align_factors(draws: LoadingDraws, deviations: Floats, count: int, rotation: str) -> Factors:
    """Find the `count` leading factors in every draw, whichever columns hold them there."""
    ndraws, nitems, width = draws.loadings.shape
    if count == 0:
        return Factors(np.empty((ndraws, nitems, 0)), np.empty((nitems, 0)), np.empty(0))
    # On the scale of correlations, so that wide items do not decide the orientation.
    loadings = draws.loadings / deviations[:, None]
    common = draws.common_covariance() / np.outer(deviations, deviations)
    strengths, axes = np.linalg.eigh(common)
    target = axes[:, -count:] * np.sqrt(strengths[-count:].clip(min=0))
    some = loadings[:: -(-ndraws // _DRAWS_FOR_TARGET)]
    for _ in range(3):
        target = (some @ _closest_turns(some, target)).mean(axis=0)
    turns = _closest_turns(loadings, target)
    turns = turns @ _orientation((loadings @ turns).mean(axis=0), rotation)

    weighted = draws.loadings / draws.noise_variances[:, :, None]
    precisions = np.eye(width) + weighted.transpose(0, 2, 1) @ draws.loadings
    weights = weighted @ np.linalg.solve(precisions, turns)
    aligned = draws.loadings @ turns
    return Factors(
        aligned, weights.mean(axis=0), np.einsum("djk,djk->k", aligned, weights) / ndraws
    )


def _closest_turns(loadings: Floats, target: Floats) -> Floats:
    """Solve the orthogonal Procrustes problem of each draw."""
    left, _, right = np.linalg.svd(loadings.transpose(0, 2, 1) @ target, full_matrices=False)
    return left @ right


def _orientation(loadings: Floats, rotation: str) -> Floats:
    """The rotation asked for, with the strongest factor first and large loadings positive."""
    turn = np.linalg.eigh(loadings.T @ loadings)[1]
    if rotation == "varimax" and len(turn) > 1:
        turn = turn @ _varimax(loadings @ turn)
    turned = loadings @ turn
    signs = np.copysign(1.0, (turned**3).sum(axis=0))
    return (turn * signs)[:, np.argsort(-(turned**2).sum(axis=0))]


def _varimax(loadings: Floats) -> Floats:
    from statsmodels.multivariate.factor_rotation import rotate_factors

    # Its tolerance is absolute, so weak loadings would not be rotated at all.
    loadings = loadings / np.abs(loadings).max()
    # The principal axes of a balanced battery are a stationary point, so start elsewhere. These
    # starts are the same for every fit.
    count = loadings.shape[1]
    starts = np.linalg.qr(np.random.default_rng(0).normal(size=(_VARIMAX_STARTS, count, count)))[0]
    turns = [start @ rotate_factors(loadings @ start, "varimax")[1] for start in starts]
    return max(turns, key=lambda turn: np.var((loadings @ turn) ** 2, axis=0).sum())
