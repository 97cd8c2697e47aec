"""A model with all text evaluated: the only thing that the engine, and a saved file, ever see."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from erpm.data.layout import Layout
from erpm.runtime.arrays import Bools, Floats, Ints
from erpm.terms.kernels import Count, Kernel


@dataclass(frozen=True, eq=False)
class Column:
    """One statistic, and so one parameter.

    Its value is the sum over modelled blocks b of ``block_scales[b]`` times the sum over groups G
    of ``size_weights[len(G)] * kernel(G)``. Normalisations and size filters are size weights.
    """

    name: str  # the parameter's name
    term: str  # the name of the term, which may have several columns
    kernel: Kernel
    size_weights: Floats  # by size, from 0 (weight 0) to the largest block; finite if allowed
    block_scales: Floats  # one for each block of the layout
    random: bool = False  # its coefficient varies between the blocks of `by`

    @property
    def is_sum(self) -> bool:
        return self.kernel.is_sum

    @property
    def depends_on_sizes_alone(self) -> bool:
        return self.is_size_sum or not self.is_sum

    @property
    def is_size_sum(self) -> bool:
        return isinstance(self.kernel, Count)

    @property
    def is_non_negative(self) -> bool:
        """Whether no group can have a negative value, so that -inf is a value to fix it at."""
        signed = (self.size_weights < 0).any() or (self.block_scales < 0).any()
        return self.is_sum and not signed and self.kernel.is_non_negative


@dataclass(frozen=True, eq=False)
class Numeric:
    """An attribute that a term read as numbers."""

    name: str
    values: Floats


@dataclass(frozen=True, eq=False)
class Categorical:
    """An attribute that a term read as levels."""

    name: str
    codes: Ints
    levels: tuple[str | int | float | bool, ...]


@dataclass(frozen=True, eq=False)
class Network:
    """A network that a term read, as a symmetric matrix of rows by rows."""

    name: str
    weights: csr_array


@dataclass(frozen=True, eq=False)
class Affiliations:
    """An affiliation table that a term read, as a matrix of rows by affiliations."""

    name: str
    memberships: csr_array


Variable = Numeric | Categorical | Network | Affiliations


@dataclass(frozen=True, eq=False)
class Design:
    """The columns of a formula, on the rows of a layout."""

    formula: str
    response: str | None  # the left side
    layout: Layout
    columns: tuple[Column, ...]
    variables: tuple[Variable, ...] = ()  # what the terms read, evaluated, for goodness of fit

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def size_sums(self) -> Bools:
        """Which columns are sums of a function of each group's size."""
        return np.array([column.is_size_sum for column in self.columns], dtype=bool)
