"""A Metropolis chain whose proposals keep a t law that resembles the posterior.

A proposal goes part of the way from the present point to a fresh draw of that law (a
Crank-Nicolson step). The burn-in fits the law, and makes the steps as long as acceptance allows.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from erpm.bayes.sampler import Chain
from erpm.runtime.arrays import Bools, Floats
from erpm_ext.stop import Stop

_DEGREES = 4  # tails heavy enough for the long side of a skewed posterior
_ACCEPTANCE = 0.35
_REFITS = (0.25, 0.5, 0.85)  # the shares of the burn-in after which the law is fitted anew
_OLD_WEIGHT = 10  # accepted moves, for each parameter, that the earlier law counts for
_FIRST_STEP = 0.7  # 1 makes proposals independent of the present point
_TUNING_DELAY, _TUNING_DECAY = 10, 0.6  # a gain that falls, but slowly enough to reach any step


class ParameterTarget(ABC):
    """A posterior over the free parameters, as one chain sees it."""

    @abstractmethod
    def log_ratio(self, new: Floats, old: Floats, stop: Stop) -> float:
        """The log density at a proposal less that at the present point, or a valid stand-in."""


class Metropolis(Chain[None]):
    def __init__(
        self,
        target: ParameterTarget,
        centre: Floats,
        cov: Floats,
        burnin: int,
        rng: np.random.Generator,
    ) -> None:
        self._target, self._rng = target, rng
        self._centre, self._root = centre, np.linalg.cholesky(cov)
        self._standard = rng.normal(size=len(centre)) / 2
        self._params = centre + self._root @ self._standard
        self._step = _FIRST_STEP
        self._refits = {int(share * burnin) for share in _REFITS}
        self._history: list[Floats] = []

    def _log_reference(self, standard: Floats) -> float:
        return -(_DEGREES + len(standard)) / 2 * math.log1p(standard @ standard / _DEGREES)

    def _iterate(self, stop: Stop) -> bool:
        rng, old = self._rng, self._standard
        variance = (_DEGREES + old @ old) / rng.chisquare(_DEGREES + len(old))
        noise = math.sqrt(variance) * rng.normal(size=len(old))
        new = math.sqrt(1 - self._step**2) * old + self._step * noise
        params = self._centre + self._root @ new
        gain = self._target.log_ratio(params, self._params, stop)
        gain += self._log_reference(old) - self._log_reference(new)
        accepted = bool(-rng.exponential() < gain)
        if accepted:
            self._params, self._standard = params, new
        return accepted

    def burn(self, iterations: int, stop: Stop) -> None:
        for _ in range(iterations):
            if stop.requested:
                return
            accepted = self._iterate(stop)
            self._history.append(self._params)
            rate = (_TUNING_DELAY + len(self._history)) ** -_TUNING_DECAY
            self._step = min(self._step * math.exp(rate * (accepted - _ACCEPTANCE)), 1.0)
            if len(self._history) in self._refits:
                self._refit()

    def _refit(self) -> None:
        history = np.array(self._history)
        # Short steps need many moves to cross the posterior.
        moves = np.diff(history[:, 0]).astype(bool).sum() * self._step**2
        share = moves / (moves + _OLD_WEIGHT * history.shape[1])
        self._centre = self._centre + share * (history.mean(axis=0) - self._centre)
        centred = history - self._centre
        cov = share * centred.T @ centred / len(history) + (1 - share) * self._root @ self._root.T
        self._root = np.linalg.cholesky(cov)
        self._standard = np.linalg.solve(self._root, self._params - self._centre)

    def draw(self, wanted: Bools, thin: int, stop: Stop) -> tuple[Floats, Sequence[None]]:
        rows = np.zeros((len(wanted), len(self._params)))
        for row in rows:
            for _ in range(thin):
                if not stop.requested:
                    self._iterate(stop)
            row[:] = self._params
        return rows, [None] * int(wanted.sum())
