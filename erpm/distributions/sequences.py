"""Exchangeable sequences of clusters: independent group sizes, given that they add up to n."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from erpm.distributions import search
from erpm.distributions.base import (
    Observed,
    PartitionDistribution,
    fitted,
    log_rising,
)
from erpm.distributions.size_laws import from_table, read_size_law
from erpm.engine.exact.sizes import SizeLaw
from erpm.errors import DataError, ERPMError
from erpm.runtime.arrays import Floats
from erpm.runtime.settings import whole_number


class ESC(PartitionDistribution):
    """Exchangeable sequence of clusters, in which groups stay small as the population grows.

    Group sizes are independent draws from one law, given that they add up to the number of actors,
    and actors are then dealt to the groups at random. `ESC.poisson`, `ESC.negative_binomial`,
    `ESC.geometric` and `ESC.zipf` are subclasses, each with its own `calibrate` and `fit`.

    Parameters
    ----------
    size_pmf : dict, sequence, callable or frozen SciPy distribution
        The law of a group's size: a dict or Series from sizes to probabilities, the probabilities
        of the sizes 1, 2, 3 and so on, or a function of one size.
    """

    # The subclasses in named_sizes.py, which declare these names.
    poisson: ClassVar[Any]
    negative_binomial: ClassVar[Any]
    geometric: ClassVar[Any]
    zipf: ClassVar[Any]

    _declared: ClassVar[str] = "ESC"
    _last: SizeLaw | None = None

    def __init_subclass__(cls, name: str | None = None) -> None:
        """Offer a subclass that declares a name as an attribute of ESC."""
        cls._declared = f"ESC.{name}" if name else cls.__name__
        if name:
            setattr(ESC, name, cls)

    @classmethod
    def _name(cls) -> str:
        return cls._declared

    def __init__(self, size_pmf: Any) -> None:
        self._size_law = read_size_law(size_pmf)
        self._given = size_pmf
        # Called on a law of the user's own, the two constructors keep its shape.
        vars(self).update(
            calibrate=partial(ESC.calibrate, size_pmf=size_pmf),
            fit=partial(ESC.fit, size_pmf=size_pmf),
        )

    @property
    def params(self) -> dict[str, Any]:
        """The parameters by name, as the constructor takes them."""
        return {"size_pmf": self._given}

    def __repr__(self) -> str:
        if type(self) is not ESC:
            return super().__repr__()
        logs = self._log_sizes(1000)
        listed = [f"{size}: {math.exp(logs[size]):.4g}" for size in np.flatnonzero(logs > -np.inf)]
        shown = listed if 0 < len(listed) <= 6 else [*listed[:6], "..."]
        return f"ESC({{{', '.join(shown)}}})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_last"}

    def _log_sizes(self, n: int) -> Floats:
        return self._size_law(n)

    def _recursion(self, n: int) -> SizeLaw:
        law = self._last
        if law is None or law.n != n:
            law = self._last = SizeLaw(self._log_sizes(n), n, renewal=True)
        return law

    def _possible(self, n: int) -> SizeLaw:
        law = self._recursion(n)
        if law.log_constant == -math.inf:
            raise ERPMError(f"No group sizes that {self!r} allows add up to {n} actors.")
        return law

    def _log_renewal(self, n: int) -> float:
        return self._recursion(n).log_constant

    def _factors(self, n: int) -> tuple[Floats, Floats]:
        log_renewal, factorials = self._log_renewal(n), log_rising(1, n)
        if log_renewal == -math.inf:
            self._possible(n)
        return factorials - factorials[n] - log_renewal, self._log_sizes(n) + factorials

    def _draw(self, n: int, size: int, rng: np.random.Generator) -> NDArray[np.int32]:
        return self._possible(n).sample_labels(size, rng)

    def _ngroups_pmf(self, n: int) -> Floats:
        return self._possible(n).ngroups_pmf()

    def _expected_ngroups(self, n: int) -> float:
        # Each group ends at some m, which it does with probability u[m] u[n - m] / u[n].
        logs = self._possible(n).log_constants
        return float(np.exp(logs + logs[::-1] - logs[n])[1:].sum())

    def size_pmf(self, n: int) -> pd.Series:
        """Return the law of a group's size, before the sizes are made to add up.

        Parameters
        ----------
        n : int
            The largest size wanted.

        Returns
        -------
        Series
            The probability of each size from 0 to n.
        """
        # The constructor reads a bare array from size 1, so that one would come back shifted.
        chances = np.exp(self._log_sizes(whole_number("n", n)))
        return pd.Series(chances, name="probability").rename_axis("size")

    def renewal_probability(self, n: int) -> float:
        """Return the probability that a running total of independent sizes ever equals n.

        Parameters
        ----------
        n : int
            The number of actors.

        Returns
        -------
        float
            The probability, which is also the share of tries that a rejection sampler would keep.
        """
        n = whole_number("n", n, minimum=0)
        return math.exp(self._log_renewal(n)) if n else 1.0

    @classmethod
    def calibrate(cls, n: int, ngroups: float, *, size_pmf: Any = None) -> "ESC":
        """Choose the size law so that n actors are expected to form `ngroups` groups.

        Parameters
        ----------
        n : int
            The number of actors.
        ngroups : float
            The expected number of groups, strictly between 1 and n.
        size_pmf : optional
            A law of your own, which is cut at n and tilted: each size s has its probability
            multiplied by exp(t s), and t is chosen. Without it, `ESC.calibrate` is Poisson's.

        Returns
        -------
        ESC
            The calibrated law.
        """
        n, ngroups = search.read_target(n, ngroups)
        return search.match_ngroups(cls._family(n, size_pmf), n, ngroups)

    @classmethod
    def fit(cls, labels: Any, *, size_pmf: Any = None) -> "ESC":
        """Estimate the size law's parameter by maximum likelihood.

        Parameters
        ----------
        labels : array_like
            Each actor's group, or an array with one independent partition in each row.
        size_pmf : optional
            A law of your own, whose tilt is estimated: see `calibrate`. Without it, `ESC.fit` is
            Poisson's.

        Returns
        -------
        ESC
            The fitted law, with `llf`, `aic` and `bic`.
        """
        observed = search.read_fittable(labels)
        family = cls._family(observed.n, size_pmf)
        forbidden = observed.sizes[family(0)._log_sizes(observed.n)[observed.sizes] == -np.inf]
        if len(forbidden):
            raise DataError(f"A group has {forbidden[0]} actors, a size that size_pmf forbids.")
        return fitted(cls._likeliest(family, observed), observed, 1)

    @classmethod
    def _likeliest(cls, family: Callable[[float], "ESC"], observed: Observed) -> "ESC":
        return search.fit_by_ngroups(family, observed)

    @classmethod
    def _indexed(cls, x: float) -> "ESC":
        """Return one law of this class for each real number, with more groups as it rises."""
        return ESC.poisson(math.exp(-x))

    @classmethod
    def _family(cls, n: int, size_pmf: Any) -> Callable[[float], "ESC"]:
        if size_pmf is None:
            return cls._indexed
        if cls is not ESC:
            raise ERPMError(f"{cls._name()} has a size law already. Pass size_pmf to ESC itself.")
        given = ESC(size_pmf)
        given._possible(n)
        logs = given._log_sizes(n)
        sizes = np.flatnonzero(logs > -np.inf)

        def tilted(x: float) -> ESC:
            shifted = logs[sizes] - x * sizes
            shifted -= np.logaddexp.reduce(shifted)
            law = ESC(dict(zip(sizes.tolist(), np.exp(shifted).tolist(), strict=True)))
            law._size_law = partial(from_table, sizes, shifted)  # keeps what underflows
            return law

        return tilted
