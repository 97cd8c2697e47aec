"""What every law for partitions offers."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from erpm.data.values import read_labels
from erpm.errors import DataError, ERPMError
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.seeds import Seed, resolve_seed, stream
from erpm.runtime.settings import whole_number

_MOST_LABELS = 2**30  # 4 GB


@dataclass(frozen=True)
class Observed:
    """One or more partitions of n actors, reduced to their group sizes."""

    n: int
    sizes: Ints  # of all groups, one partition after another
    ngroups: Ints  # of each partition
    single: bool  # whether they were given as one vector

    @classmethod
    def read(cls, labels: Any) -> "Observed":
        _refuse_ambiguous(labels)
        if isinstance(labels, list | tuple) and labels and isinstance(labels[0], list | np.ndarray):
            if len({np.shape(row) for row in labels}) > 1:
                raise DataError("Each row of labels must have one label for each actor.")
            labels = np.array(labels, dtype=object)
        single = not (isinstance(labels, np.ndarray) and labels.ndim == 2)
        if single or labels.dtype.kind not in "iu" or np.ma.isMaskedArray(labels):
            labels = np.array([read_labels(row) for row in ([labels] if single else labels)])
        if not labels.size:
            raise DataError("labels is empty, but a partition needs at least one actor.")
        ordered = np.sort(labels, axis=1)
        opens = np.ones(labels.shape, dtype=bool)
        opens[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
        sizes = np.diff(np.flatnonzero(opens), append=labels.size)
        return cls(labels.shape[1], sizes, opens.sum(axis=1), single)


def _refuse_ambiguous(labels: Any) -> None:
    """Refuse what could be one partition or several."""
    if isinstance(labels, list | tuple) and labels and isinstance(labels[0], tuple):
        raise DataError(
            "labels holds tuples, which could be partitions or the names of groups. Pass "
            "numpy.array(labels) for a partition in each row, or pandas.Series(labels) for one."
        )
    is_column = isinstance(labels, np.ndarray) and labels.shape[1:] == (1,)
    if is_column and (labels != labels[:1]).any():
        raise DataError(
            "labels is one column, but each row of an array is read as a partition. Add .ravel()."
        )


def log_rising(x: float, most: int) -> Floats:
    """Return log x (x + 1) ... (x + m - 1) for m from 0 to `most`, accurate for any size of x."""
    return np.concatenate([[0.0], np.cumsum(np.log(x + np.arange(most)))])


class PartitionDistribution(ABC):
    """Base of the laws on the set partitions of any number of actors.

    Under each of them, a partition's probability depends only on its group sizes. The constructor
    ``fit`` returns a law that also has `llf`, `aic`, `bic`, `nobs` and `df_model`.
    """

    _fit: tuple[float, int, int] | None = None

    @property
    @abstractmethod
    def params(self) -> dict[str, Any]:
        """The parameters by name, as the constructor takes them."""

    @abstractmethod
    def _factors(self, n: int) -> tuple[Floats, Floats]:
        """Return log weights for the number of groups and for each group's size, from 0 to n.

        A partition's log probability is the sum of those that it has.
        """

    @abstractmethod
    def _draw(self, n: int, size: int, rng: np.random.Generator) -> NDArray[np.int32]: ...

    @abstractmethod
    def _ngroups_pmf(self, n: int) -> Floats: ...

    def _expected_ngroups(self, n: int) -> float:
        return float(self._ngroups_pmf(n) @ np.arange(n + 1))

    def _logpmf(self, observed: Observed) -> Floats:
        by_ngroups, by_size = self._factors(observed.n)
        starts = np.cumsum(observed.ngroups) - observed.ngroups
        return by_ngroups[observed.ngroups] + np.add.reduceat(by_size[observed.sizes], starts)

    def logpmf(self, labels: Any) -> Any:
        """Return the log probability of a partition, whatever its groups are called.

        This is on the scale of an ERPM's log-likelihood.

        Parameters
        ----------
        labels : array_like
            Each actor's group. A two-dimensional array holds one partition in each row.

        Returns
        -------
        float or ndarray
            One value for each partition, and -inf for one that the law forbids.
        """
        observed = Observed.read(labels)
        values = self._logpmf(observed)
        return float(values[0]) if observed.single else values

    def pmf(self, labels: Any) -> Any:
        """Return the probability of a partition, whatever its groups are called.

        Parameters
        ----------
        labels : array_like
            Each actor's group. A two-dimensional array holds one partition in each row.

        Returns
        -------
        float or ndarray
            One value for each partition.
        """
        return np.exp(self.logpmf(labels))

    def rvs(self, n: int, *, size: int = 1, seed: Seed = None) -> NDArray[np.int32]:
        """Draw independent partitions, exactly and without rejection.

        Parameters
        ----------
        n : int
            The number of actors.
        size : int, default 1
            The number of partitions.
        seed : int or Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        ndarray
            Labels of shape (size, n), with each partition's groups numbered from 0.
        """
        n, size = whole_number("n", n), whole_number("size", size, minimum=0)
        if n * size > _MOST_LABELS:
            raise ERPMError(
                f"size times n must be at most {_MOST_LABELS:,} labels, not {n * size:,}. "
                "Draw in several batches."
            )
        return self._draw(n, size, stream(resolve_seed(seed), "partitions"))

    def ngroups_pmf(self, n: int) -> Floats:
        """Return the law of the number of groups.

        Parameters
        ----------
        n : int
            The number of actors.

        Returns
        -------
        ndarray
            The probability of each number from 0 to n. Those below 1e-150 may be given as 0.
        """
        return self._ngroups_pmf(whole_number("n", n))

    def expected_ngroups(self, n: int) -> float:
        """Return the expected number of groups.

        Parameters
        ----------
        n : int
            The number of actors.

        Returns
        -------
        float
            The exact mean.
        """
        return self._expected_ngroups(whole_number("n", n))

    def _fit_record(self) -> tuple[float, int, int]:
        if self._fit is None:
            raise AttributeError(
                f"{self!r} was not fitted to data. Use fit(labels), or logpmf(labels) for the "
                "log-likelihood of these parameters."
            )
        return self._fit

    @property
    def llf(self) -> float:
        """The maximised log-likelihood of a fitted law, comparable with an ERPM's."""
        return self._fit_record()[0]

    @property
    def nobs(self) -> int:
        """The number of actors to which the law was fitted."""
        return self._fit_record()[1]

    @property
    def df_model(self) -> int:
        """The number of parameters that the fit estimated."""
        return self._fit_record()[2]

    @property
    def aic(self) -> float:
        """Akaike's information criterion of a fitted law."""
        return -2 * self.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        """The Bayesian information criterion of a fitted law."""
        return -2 * self.llf + math.log(self.nobs) * self.df_model

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value:.7g}" for name, value in self.params.items())
        return f"{self._name()}({listed})"

    @classmethod
    def _name(cls) -> str:
        return cls.__name__


Law = TypeVar("Law", bound=PartitionDistribution)


def log_factors(law: PartitionDistribution, n: int) -> tuple[Floats, Floats]:
    """Return a law's log weights for the number of groups and for a group's size, from 0 to n."""
    return law._factors(n)


def total_logpmf(law: PartitionDistribution, observed: Observed) -> float:
    return float(law._logpmf(observed).sum())


def fitted(law: Law, observed: Observed, df_model: int) -> Law:
    """Record in a law that it was fitted to these partitions."""
    law._fit = total_logpmf(law, observed), observed.n * len(observed.ngroups), df_model
    return law
