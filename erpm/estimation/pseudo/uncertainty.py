"""The covariance of a pseudo-likelihood estimate, from a jackknife over groups.

The scores of two moves are uncorrelated unless the moves touch a common group. So the variance of
the total score is a sum over groups, less the sum over pairs of groups that it counts twice.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri, stdtrit

from erpm.estimation.fit import invert
from erpm.estimation.pseudo.logistic import Logistic
from erpm.estimation.pseudo.moves import Moves
from erpm.estimation.robust.sandwich import effective_count
from erpm.runtime.arrays import Bools, Floats, Ints
from erpm.runtime.threads import check_deadline

_SMALL_LEVERAGE = 0.005  # a cluster with less of the information is not worth a matrix of its own
_WHOLE_LEVERAGE = 0.999  # a cluster with more is the only source of it
_SOLE_SOURCE_SHARE = 0.05  # of a parameter's variance, above which no standard error is given
_MOST_OVERLAP = 0.5  # each pair of groups is in the sums of two groups
_NUMBERS_AT_ONCE = 4_000_000
_LEVEL = 0.975  # at which z intervals are made as wide as t intervals


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Arrays cover the estimated parameters."""

    covariance: Floats  # NaN for a parameter that rests on one group
    effective_groups: Floats  # how many equal groups would carry the same information


def _incidence(clusters: Ints, moves: Ints, n_moves: int) -> csr_array:
    shape = int(clusters.max(initial=0)) + 1, n_moves
    return csr_array((np.ones(len(moves)), (clusters, moves)), shape=shape)


class Scores:
    """What each move adds to the gradient and the curvature at the estimate.

    Sums are in coordinates in which the whole curvature is the identity. A cluster of moves is a
    row of an incidence matrix.
    """

    def __init__(self, logistic: Logistic, theta: Floats) -> None:
        chances, self._changes = logistic.chances(theta), logistic.changes
        self._slopes = logistic.weights * chances
        self._bends = self._slopes * (1 - chances)
        self.naive_covariance = invert(logistic.evaluate(theta)[2])
        self.to_params = np.linalg.cholesky(self.naive_covariance).astype(float)
        self._leverages = sum(part.sum(axis=1) for part in self._along(self.to_params))

    def _along(self, directions: Floats) -> Iterator[Floats]:
        """Each move's information along the columns of a matrix, for a few of them at a time."""
        count = max(_NUMBERS_AT_ONCE // len(self._bends), 1)
        for first in range(0, len(directions), count):
            part = self._changes @ directions[:, first : first + count]
            part *= part
            part *= self._bends[:, None]
            yield part

    def informations(self, clusters: csr_array) -> Floats:
        """Each cluster's share of each parameter's variance."""
        return np.hstack([clusters @ part for part in self._along(self.naive_covariance)])

    def summed(self, clusters: csr_array) -> Floats:
        """The score of each cluster."""
        weighted = clusters.data * self._slopes[clusters.indices]
        scaled = csr_array((weighted, clusters.indices, clusters.indptr), shape=clusters.shape)
        return np.asarray(scaled @ self._changes @ self.to_params)

    def jackknife(self, clusters: csr_array) -> tuple[Floats, Bools]:
        """Sum the squared Newton steps that leaving out each cluster would cause.

        Also marks the parameters that cannot be estimated without one of the clusters.
        """
        steps, sole = self.summed(clusters), np.zeros(len(self.to_params), dtype=bool)
        for cluster in np.flatnonzero(clusters @ self._leverages > _SMALL_LEVERAGE):
            own = clusters.indices[clusters.indptr[cluster] : clusters.indptr[cluster + 1]]
            changes = self._changes[own] @ self.to_params
            shares, axes = np.linalg.eigh((changes.T * self._bends[own]) @ changes)
            whole = shares > _WHOLE_LEVERAGE
            steps[cluster] = axes @ (steps[cluster] @ axes / np.where(whole, np.inf, 1 - shares))
            lost = np.square(self.to_params @ axes[:, whole]).sum(axis=1)
            sole |= lost > _SOLE_SOURCE_SHARE * np.diag(self.naive_covariance)
        return steps.T @ steps, sole


def _without_overlap(by_group: Floats, by_pair: Floats) -> Floats:
    """Subtract, but in no direction more than can have been counted twice."""
    values, vectors = np.linalg.eigh(by_group)
    kept = values > 1e-12 * values[-1]
    root = vectors[:, kept] * np.sqrt(values[kept])
    inverse = vectors[:, kept] / np.sqrt(values[kept])
    overlaps, axes = np.linalg.eigh(inverse.T @ by_pair @ inverse)
    return np.asarray((root @ axes * (1 - np.minimum(overlaps, _MOST_OVERLAP))) @ (root @ axes).T)


def uncertainty(moves: Moves, scores: Scores, deadline: float) -> Uncertainty:
    """Return the errors of the estimate, which include those of sampling the moves."""
    count = len(moves.weights)
    every, paired = np.arange(count, dtype=np.intc), np.flatnonzero(moves.targets >= 0)
    sources, targets = moves.sources[paired], moves.targets[paired]
    groups = _incidence(np.r_[moves.sources, targets], np.r_[every, paired], count)
    check_deadline(deadline)
    by_group, sole = scores.jackknife(groups)
    check_deadline(deadline)
    effective = effective_count(scores.informations(groups))
    keys = np.minimum(sources, targets).astype(np.int64) * groups.shape[0]
    del groups
    pairs = np.unique(keys + np.maximum(sources, targets), return_inverse=True)[1]
    check_deadline(deadline)
    by_pair = scores.jackknife(_incidence(pairs, paired, count))[0]

    # A variance from few groups is itself uncertain, as in a t test.
    freedom = np.maximum(effective - 1, 1)
    widening = stdtrit(freedom, _LEVEL) / ndtri(_LEVEL) * np.sqrt(freedom / (freedom + 1))
    widened = scores.to_params * np.where(sole, np.nan, widening)[:, None]
    covariance = widened @ _without_overlap(by_group, by_pair) @ widened.T
    return Uncertainty((covariance + covariance.T) / 2, effective)


def sampling_errors(moves: Moves, scores: Scores) -> Floats:
    """Actors draw independently, so the gap between an actor's halves measures its own error."""
    halves = csr_array((moves.halves, (moves.actors, np.arange(len(moves.actors), dtype=np.intc))))
    return np.asarray(np.linalg.norm(scores.summed(halves) @ scores.to_params.T, axis=0))


def cluster_pulls(moves: Moves, scores: Scores, of_rows: Ints) -> tuple[Floats, Floats]:
    """The pull and the information of each cluster, given the cluster of each row."""
    count = len(moves.actors)
    shape = int(of_rows.max()) + 1, count
    clusters = csr_array((np.ones(count), (of_rows[moves.actors], np.arange(count))), shape=shape)
    return scores.summed(clusters) @ scores.to_params.T, scores.informations(clusters)
