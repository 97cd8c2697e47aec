"""Exchangeable sequences of clusters whose size law has a name."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from erpm.distributions import search
from erpm.distributions.base import Observed, fitted
from erpm.distributions.sequences import ESC
from erpm.runtime.arrays import Floats
from erpm.runtime.settings import number_between

_SMALLEST_R, _LARGEST_R = 1e-3, 1e6


class _SummableESC(ESC):
    """A size law whose sums have a closed form, so that only sampling needs the recursion."""

    @abstractmethod
    def _log_sum(self, ngroups: Floats, extra: Floats) -> Floats:
        """Return the log probability that `ngroups` sizes add up to `ngroups + extra`."""

    def _log_sizes(self, n: int) -> Floats:
        return np.r_[-np.inf, self._log_sum(np.ones(n), np.arange(float(n)))]

    def _log_totals(self, n: int) -> Floats:
        ngroups = np.arange(1.0, n + 1)
        return self._log_sum(ngroups, n - ngroups)

    def _log_renewal(self, n: int) -> float:
        return float(np.logaddexp.reduce(self._log_totals(n)))

    def _ngroups_pmf(self, n: int) -> Floats:
        logs = self._log_totals(n)
        weights = np.exp(logs - logs.max())
        return np.r_[0.0, weights / weights.sum()]

    def _expected_ngroups(self, n: int) -> float:
        return float(self._ngroups_pmf(n) @ np.arange(n + 1))


def _log_negative_binomial(r: Floats, extra: Floats, log_p: float, log_q: float) -> Floats:
    from scipy.special import betaln

    return r * log_q + extra * log_p - np.log(r + extra) - betaln(r, extra + 1)


class PoissonESC(_SummableESC, name="poisson"):
    """``ESC.poisson``: each size is 1 plus a Poisson count.

    Parameters
    ----------
    lam : float
        The mean of the count, above 0.
    """

    def __init__(self, lam: float) -> None:
        self._lam = number_between("lam", lam)

    @property
    def lam(self) -> float:
        """The mean size less 1."""
        return self._lam

    @property
    def params(self) -> dict[str, Any]:
        """The parameters by name, as the constructor takes them."""
        return {"lam": self.lam}

    def _log_sum(self, ngroups: Floats, extra: Floats) -> Floats:
        from scipy.special import gammaln

        return extra * np.log(ngroups * self.lam) - ngroups * self.lam - gammaln(extra + 1)


class GeometricESC(_SummableESC, name="geometric"):
    """``ESC.geometric``: size k has the probability p (1 - p)^(k - 1).

    Parameters
    ----------
    p : float
        The probability of size 1, strictly between 0 and 1.
    """

    def __init__(self, p: float) -> None:
        self._p = number_between("p", p, 0, 1)

    @property
    def p(self) -> float:
        """The probability of size 1."""
        return self._p

    @property
    def params(self) -> dict[str, Any]:
        """The parameters by name, as the constructor takes them."""
        return {"p": self.p}

    @classmethod
    def _indexed(cls, x: float) -> ESC:
        return cls(search.logistic(x))

    def _log_sum(self, ngroups: Floats, extra: Floats) -> Floats:
        return _log_negative_binomial(ngroups, extra, math.log1p(-self.p), math.log(self.p))


class NegativeBinomialESC(_SummableESC, name="negative_binomial"):
    """``ESC.negative_binomial``: size k has the probability C(k+r-2, k-1) (1-p)^r p^(k-1).

    The mean size is 1 + r p / (1 - p). SciPy's ``nbinom`` calls 1 - p what is called p here.

    Parameters
    ----------
    r : float
        Above 0. For a given mean, larger values give more equal sizes.
    p : float
        Strictly between 0 and 1. Larger values give larger groups.
    """

    def __init__(self, r: float, p: float) -> None:
        self._r, self._p = number_between("r", r), number_between("p", p, 0, 1)

    @property
    def r(self) -> float:
        """The shape."""
        return self._r

    @property
    def p(self) -> float:
        """The ratio by which the probabilities of large sizes fall."""
        return self._p

    @property
    def params(self) -> dict[str, Any]:
        """The parameters by name, as the constructor takes them."""
        return {"r": self.r, "p": self.p}

    def _log_sum(self, ngroups: Floats, extra: Floats) -> Floats:
        log_p, log_q = math.log(self.p), math.log1p(-self.p)
        return _log_negative_binomial(ngroups * self.r, extra, log_p, log_q)

    @classmethod
    def _with_shape(cls, r: float) -> Callable[[float], ESC]:
        return lambda x: cls(r, search.logistic(-x - math.log(max(r, 1))))

    @classmethod
    def calibrate(cls, n: int, ngroups: float, *, r: float = 2.0) -> ESC:  # type: ignore[override]
        """Choose `p` so that n actors are expected to form `ngroups` groups.

        Parameters
        ----------
        n : int
            The number of actors.
        ngroups : float
            The expected number of groups, strictly between 1 and n.
        r : float, default 2.0
            The shape, which is held fixed.

        Returns
        -------
        ESC
            The calibrated law.
        """
        family = cls._with_shape(number_between("r", r))
        return search.match_ngroups(family, *search.read_target(n, ngroups), "Raise r.")

    @classmethod
    def fit(cls, labels: Any, *, r: float | None = None) -> ESC:  # type: ignore[override]
        """Estimate the parameters by maximum likelihood.

        If the sizes vary no more than Poisson counts do, the result is close to that limit, with
        a `ConvergenceWarning`.

        Parameters
        ----------
        labels : array_like
            Each actor's group, or an array with one independent partition in each row.
        r : float, optional
            Holds the shape at this value.

        Returns
        -------
        ESC
            The fitted law, with `llf`, `aic` and `bic`.
        """
        observed = search.read_fittable(labels)
        if r is not None:
            family = cls._with_shape(number_between("r", r))
            return fitted(search.most_likely(family, observed), observed, 1)

        def best_with(log_r: float) -> ESC:
            return search.most_likely(cls._with_shape(math.exp(log_r)), observed)

        law = search.most_likely(best_with, observed, math.log(_SMALLEST_R), math.log(_LARGEST_R))
        if law.params["r"] > _LARGEST_R / 10:
            search.warn_of_limit("r", law.params["r"], "ESC.poisson")
        elif law.params["p"] > 1 - 1e-12:
            search.warn_of_limit("p", law.params["p"], "sizes with no typical scale")
        return fitted(law, observed, 2)


class ZipfESC(ESC, name="zipf"):
    """``ESC.zipf``: size k has a probability in proportion to k^(-a), from k = 1.

    Parameters
    ----------
    a : float
        The exponent, above 1. The mean size is infinite unless it is above 2.
    """

    def __init__(self, a: float) -> None:
        self._a = number_between("a", a, 1)

    @property
    def a(self) -> float:
        """The exponent."""
        return self._a

    @property
    def params(self) -> dict[str, Any]:
        """The parameters by name, as the constructor takes them."""
        return {"a": self.a}

    @classmethod
    def _indexed(cls, x: float) -> ESC:
        return cls(1 + float(np.logaddexp(0, x)))

    @classmethod
    def _likeliest(cls, family: Callable[[float], ESC], observed: Observed) -> ESC:
        return search.most_likely(family, observed)

    def _log_sizes(self, n: int) -> Floats:
        from scipy.special import zeta

        return np.r_[-np.inf, -self.a * np.log(np.arange(1, n + 1)) - math.log(zeta(self.a))]
