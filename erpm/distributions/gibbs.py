"""Laws of Gibbs type, in which actors arrive one by one and join a group or open a new one."""

import math
from abc import abstractmethod
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from erpm.distributions import search
from erpm.distributions.base import (
    Observed,
    PartitionDistribution,
    fitted,
    log_rising,
    total_logpmf,
)
from erpm.errors import DataError, ERPMError
from erpm.runtime.arrays import Floats
from erpm.runtime.seeds import kernel_seed
from erpm.runtime.settings import number_between, whole_number
from erpm.runtime.threads import run_tasks
from erpm_ext.distributions import urn
from erpm_ext.stop import Stop

_BRIEF_LABELS = 1_000_000  # not worth starting a thread for
_LARGEST_BETA = 1e8
_MOST_DOUBLINGS = 24


class GibbsType(PartitionDistribution):
    """A law under which an actor joins a group in proportion to its size less a discount."""

    @property
    @abstractmethod
    def _discount(self) -> float: ...

    @abstractmethod
    def _urn(self, counts: Floats) -> tuple[Floats, Floats]:
        """Return two arrays: with m actors in k groups, one more opens at first[k] / second[m]."""

    def _factors(self, n: int) -> tuple[Floats, Floats]:
        opening, total = self._urn(np.arange(1.0, n))
        with np.errstate(divide="ignore"):
            by_ngroups = np.concatenate([[0.0], np.cumsum(np.log(opening))]) - np.log(total).sum()
        return np.r_[0.0, by_ngroups], np.r_[0.0, log_rising(1 - self._discount, n - 1)]

    def _draw(self, n: int, size: int, rng: np.random.Generator) -> NDArray[np.int32]:
        labels, seed = np.empty((size, n), dtype=np.int32), kernel_seed(rng)
        opening, total = self._urn(np.arange(float(n)))

        def draw(stop: Stop) -> None:
            urn.draw(opening, total, self._discount, labels, seed, stop)

        if labels.size < _BRIEF_LABELS:
            draw(Stop())
        else:
            run_tasks([draw], 1)
        return labels

    def _ngroups_pmf(self, n: int) -> Floats:
        opening, total = self._urn(np.arange(float(n)))
        return run_tasks([lambda stop: urn.count_groups(opening, total, n, stop)], 1)[0]

    def _expected_ngroups(self, n: int) -> float:
        # Where the opening weight is linear in k, its mean grows by a fixed factor with each actor.
        opening, total = self._urn(np.arange(1.0, n))
        if n == 1 or opening[0] == 0:
            return 1.0
        if self._discount == 0:
            return float(1 + (opening[0] / total).sum())
        growth = np.expm1(np.log1p(self._discount / total).sum())
        return float(1 + opening[0] * growth / self._discount)


class Ewens(GibbsType):
    """The Ewens law, also known as the Chinese restaurant process or the Dirichlet process.

    The number of groups grows like the logarithm of the number of actors.

    Parameters
    ----------
    alpha : float
        The concentration, above 0. Larger values give more groups.
    """

    def __init__(self, alpha: float) -> None:
        self._alpha = number_between("alpha", alpha)

    @property
    def alpha(self) -> float:
        """The concentration."""
        return self._alpha

    @property
    def params(self) -> dict[str, Any]:
        """The parameters by name, as the constructor takes them."""
        return {"alpha": self.alpha}

    @property
    def _discount(self) -> float:
        return 0.0

    def _urn(self, counts: Floats) -> tuple[Floats, Floats]:
        return np.full(len(counts), self.alpha), self.alpha + counts

    @classmethod
    def calibrate(cls, n: int, ngroups: float) -> "Ewens":
        """Choose `alpha` so that n actors are expected to form `ngroups` groups.

        Parameters
        ----------
        n : int
            The number of actors.
        ngroups : float
            The expected number of groups, strictly between 1 and n.

        Returns
        -------
        Ewens
            The calibrated law.
        """
        return search.match_ngroups(lambda x: cls(math.exp(x)), *search.read_target(n, ngroups))

    @classmethod
    def fit(cls, labels: Any) -> "Ewens":
        """Estimate `alpha` by maximum likelihood.

        Parameters
        ----------
        labels : array_like
            Each actor's group, or an array with one independent partition in each row.

        Returns
        -------
        Ewens
            The fitted law, with `llf`, `aic` and `bic`.
        """
        observed = search.read_fittable(labels)
        return fitted(search.fit_by_ngroups(lambda x: cls(math.exp(x)), observed), observed, 1)


def _read_sigma(sigma: object) -> float:
    if isinstance(sigma, Real) and not isinstance(sigma, bool) and 0 <= float(sigma) < 1:
        return float(sigma)
    raise ERPMError(
        f"sigma must be at least 0 and below 1, not {sigma!r}. "
        "The law with a negative discount is DirichletMultinomial."
    )


class PitmanYor(GibbsType):
    """The Pitman-Yor law, with many small groups and a heavy tail of large ones.

    The number of groups grows like the number of actors to the power `sigma`.

    Parameters
    ----------
    alpha : float
        The concentration, above ``-sigma``.
    sigma : float
        The discount, at least 0 and below 1. At 0 this is the Ewens law.
    """

    def __init__(self, alpha: float, sigma: float) -> None:
        self._sigma = _read_sigma(sigma)
        self._alpha = number_between(f"With sigma={sigma:g}, alpha", alpha, 0 - self._sigma)

    @property
    def alpha(self) -> float:
        """The concentration."""
        return self._alpha

    @property
    def sigma(self) -> float:
        """The discount."""
        return self._sigma

    @property
    def params(self) -> dict[str, Any]:
        """The parameters by name, as the constructor takes them."""
        return {"alpha": self.alpha, "sigma": self.sigma}

    @property
    def _discount(self) -> float:
        return self.sigma

    def _urn(self, counts: Floats) -> tuple[Floats, Floats]:
        return self.alpha + self.sigma * counts, self.alpha + counts

    @classmethod
    def calibrate(cls, n: int, ngroups: float, *, sigma: float = 0.5) -> "PitmanYor":
        """Choose `alpha` so that n actors are expected to form `ngroups` groups.

        Parameters
        ----------
        n : int
            The number of actors.
        ngroups : float
            The expected number of groups, strictly between 1 and n.
        sigma : float, default 0.5
            The discount, which is held fixed.

        Returns
        -------
        PitmanYor
            The calibrated law.
        """
        sigma, target = _read_sigma(sigma), search.read_target(n, ngroups)
        return search.match_ngroups(lambda x: cls(math.exp(x) - sigma, sigma), *target)

    @classmethod
    def fit(cls, labels: Any, *, sigma: float | None = None) -> "PitmanYor":
        """Estimate the parameters by maximum likelihood.

        Parameters
        ----------
        labels : array_like
            Each actor's group, or an array with one independent partition in each row.
        sigma : float, optional
            Holds the discount at this value.

        Returns
        -------
        PitmanYor
            The fitted law, with `llf`, `aic` and `bic`.
        """
        observed = search.read_fittable(labels)

        def best_with(discount: float) -> PitmanYor:
            return search.most_likely(lambda x: cls(math.exp(x) - discount, discount), observed)

        if sigma is not None:
            return fitted(best_with(_read_sigma(sigma)), observed, 1)
        return fitted(search.most_likely(best_with, observed, 0, 1 - 1e-9), observed, 2)


class DirichletMultinomial(GibbsType):
    """The law of actors who choose among a fixed number of groups with Dirichlet shares.

    Parameters
    ----------
    beta : float
        The Dirichlet parameter of each group, above 0. Larger values give more equal sizes.
    max_groups : int
        The number of groups on offer. Some may stay empty.
    """

    def __init__(self, beta: float, max_groups: int) -> None:
        self._beta = number_between("beta", beta)
        self._max_groups = whole_number("max_groups", max_groups)

    @property
    def beta(self) -> float:
        """The Dirichlet parameter of each group."""
        return self._beta

    @property
    def max_groups(self) -> int:
        """The number of groups on offer."""
        return self._max_groups

    @property
    def params(self) -> dict[str, Any]:
        """The parameters by name, as the constructor takes them."""
        return {"beta": self.beta, "max_groups": self.max_groups}

    @property
    def _discount(self) -> float:
        return -self.beta

    def _urn(self, counts: Floats) -> tuple[Floats, Floats]:
        unused = np.maximum(self.max_groups - counts, 0)
        return self.beta * unused, self.beta * self.max_groups + counts

    @classmethod
    def calibrate(
        cls, n: int, ngroups: float, *, max_groups: int | None = None
    ) -> "DirichletMultinomial":
        """Choose `beta` so that n actors are expected to form `ngroups` groups.

        Parameters
        ----------
        n : int
            The number of actors.
        ngroups : float
            The expected number of groups, strictly between 1 and n.
        max_groups : int, optional
            The number of groups on offer. By default n, doubled until `ngroups` is within reach.

        Returns
        -------
        DirichletMultinomial
            The calibrated law.
        """
        n, ngroups = search.read_target(n, ngroups)
        offered = n if max_groups is None else max_groups
        while max_groups is None and offered < 2**50:
            if cls(_LARGEST_BETA, offered).expected_ngroups(n) > ngroups:
                break
            offered *= 2
        return search.match_ngroups(
            lambda x: cls(math.exp(x), offered), n, ngroups, "Raise max_groups."
        )

    @classmethod
    def fit(cls, labels: Any, *, max_groups: int | None = None) -> "DirichletMultinomial":
        """Estimate the parameters by maximum likelihood.

        Where the likelihood is highest in a limit that is itself a law, the result is close to
        that limit, and a `ConvergenceWarning` names it.

        Parameters
        ----------
        labels : array_like
            Each actor's group, or an array with one independent partition in each row.
        max_groups : int, optional
            Holds the number of groups on offer at this value.

        Returns
        -------
        DirichletMultinomial
            The fitted law, with `llf`, `aic` and `bic`.
        """
        observed = search.read_fittable(labels)
        seen = int(observed.ngroups.max())
        if max_groups is None:
            law = cls._best_offer(observed, seen)
        elif whole_number("max_groups", max_groups) < seen:
            raise DataError(f"The labels have {seen} groups, more than max_groups={max_groups}.")
        else:
            law = cls._best_beta(observed, max_groups)
        limit = cls(_LARGEST_BETA, law.max_groups)
        if total_logpmf(limit, observed) > total_logpmf(law, observed) - 1e-6:
            search.warn_of_limit("beta", limit.beta, "groups that are all equally likely")
            law = limit
        return fitted(law, observed, 1 + (max_groups is None))

    @classmethod
    def _best_beta(cls, observed: Observed, offered: int) -> "DirichletMultinomial":
        highest = math.log(_LARGEST_BETA)
        return search.most_likely(lambda x: cls(math.exp(x), offered), observed, high=highest)

    @classmethod
    def _best_offer(cls, observed: Observed, seen: int) -> "DirichletMultinomial":
        @cache
        def profile(offered: int) -> float:
            return total_logpmf(cls._best_beta(observed, offered), observed)

        grid = [seen * 2**doublings for doublings in range(_MOST_DOUBLINGS)]
        best = max(range(len(grid)), key=lambda place: profile(grid[place]))
        if profile(grid[-1]) > profile(grid[best]) - 1e-6:
            search.warn_of_limit("max_groups", grid[-1], "the Ewens law")
            return cls._best_beta(observed, grid[-1])
        low, high = grid[max(best - 1, 0)], grid[best + 1]
        while high - low > 2:
            left, right = low + (high - low) // 3, high - (high - low) // 3
            low, high = (left, high) if profile(left) < profile(right) else (low, right)
        return cls._best_beta(observed, max(range(low, high + 1), key=profile))


class Gnedin(GibbsType):
    """Gnedin's law: a finite but unknown number of groups, with a heavy-tailed prior on it.

    Parameters
    ----------
    gamma : float
        Strictly between 0 and 1. Smaller values give more groups.
    """

    def __init__(self, gamma: float) -> None:
        self._gamma = number_between("gamma", gamma, 0, 1)

    @property
    def gamma(self) -> float:
        """The probability that an endless population forms a single group."""
        return self._gamma

    @property
    def params(self) -> dict[str, Any]:
        """The parameters by name, as the constructor takes them."""
        return {"gamma": self.gamma}

    @property
    def _discount(self) -> float:
        return -1.0

    def _urn(self, counts: Floats) -> tuple[Floats, Floats]:
        return counts * (counts - self.gamma), counts * (counts + self.gamma)

    def _factors(self, n: int) -> tuple[Floats, Floats]:
        by_ngroups, by_size = super()._factors(n)
        return by_ngroups + log_rising(self.gamma, n)[::-1], by_size

    def _ngroups_pmf(self, n: int) -> Floats:
        factorials = log_rising(1, n)
        logs = log_rising(1 - self.gamma, n - 1) + log_rising(self.gamma, n - 1)[::-1]
        logs -= factorials[1:] + factorials[:-1][::-1]
        weights = np.exp(logs - logs.max())
        return np.r_[0.0, weights / weights.sum()]

    def _expected_ngroups(self, n: int) -> float:
        return float(self._ngroups_pmf(n) @ np.arange(n + 1))

    @classmethod
    def calibrate(cls, n: int, ngroups: float) -> "Gnedin":
        """Choose `gamma` so that n actors are expected to form `ngroups` groups.

        Parameters
        ----------
        n : int
            The number of actors.
        ngroups : float
            The expected number of groups, strictly between 1 and n.

        Returns
        -------
        Gnedin
            The calibrated law.
        """
        target = search.read_target(n, ngroups)
        return search.match_ngroups(lambda x: cls(search.logistic(-x)), *target)

    @classmethod
    def fit(cls, labels: Any) -> "Gnedin":
        """Estimate `gamma` by maximum likelihood.

        Parameters
        ----------
        labels : array_like
            Each actor's group, or an array with one independent partition in each row.

        Returns
        -------
        Gnedin
            The fitted law, with `llf`, `aic` and `bic`.
        """
        observed = search.read_fittable(labels)
        return fitted(search.most_likely(lambda x: cls(search.logistic(x)), observed), observed, 1)
