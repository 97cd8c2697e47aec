"""The one list of terms. A definition brings the term's tests and its line in the docs with it."""

import importlib
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, TypeVar

import pandas as pd

from erpm.runtime.arrays import Ints
from erpm.terms.kernels import Kernel

__all__ = ["list_terms"]

# Each family is a module of this package, listed here in the order of the docs.
FAMILIES = {"size": "Size", "pairs": "Pairs", "actors": "Actors", "groups": "Whole groups"}


@dataclass(frozen=True, eq=False)
class Statistic:
    """What a term makes of its arguments, for one column."""

    kernel: Kernel
    weights: Callable[[Ints], Any] | None = None  # a factor for each group, from its size
    suffix: str = ""  # what tells this column from the term's others
    norm: str | None = None  # "pairs" or "size"
    explain: Callable[[int], str] | None = None  # why the weight of a size is not finite


Builder = Callable[..., Statistic | Sequence[Statistic]]
_B = TypeVar("_B", bound=Builder)


@dataclass(frozen=True, eq=False)
class Definition:
    """One term. The parameters of `build` are the term's arguments.

    Those annotated as `Attribute`, `Ties` or `Memberships` receive such a reader, and the others
    receive plain values.
    """

    name: str
    build: Builder
    family: str = ""
    examples: tuple[str, ...] = ()  # right sides that run on the tests' standard data
    in_r: str = ""  # the effect in the R package ERPM
    aliases: tuple[str, ...] = ()  # other packages' names, for suggestions
    is_sum: bool = True

    @cached_property
    def signature(self) -> inspect.Signature:
        return inspect.signature(self.build)

    @property
    def usage(self) -> str:
        parameters = [
            parameter.replace(annotation=parameter.empty)
            for parameter in self.signature.parameters.values()
        ]
        return f"{self.name}({', '.join(map(str, parameters))})" if parameters else self.name

    @property
    def description(self) -> str:
        return " ".join((self.build.__doc__ or "").split("\n\n")[0].split())


_DEFINITIONS: dict[str, Definition] = {}


def term(
    *examples: str,
    name: str | None = None,
    in_r: str = "",
    aliases: tuple[str, ...] = (),
    is_sum: bool = True,
) -> Callable[[_B], _B]:
    """Register a function as a term. Its docstring's first paragraph defines the statistic."""

    def register(build: _B) -> _B:
        family = FAMILIES[build.__module__.rpartition(".")[2]]
        definition = Definition(
            name or build.__name__, build, family, examples, in_r, aliases, is_sum
        )
        _DEFINITIONS[definition.name] = definition
        return build

    return register


@cache
def definitions() -> dict[str, Definition]:
    """Return every built-in term by name, family by family."""
    for module in FAMILIES:
        importlib.import_module(f"erpm.terms.{module}")
    families = list(FAMILIES.values())
    return dict(sorted(_DEFINITIONS.items(), key=lambda item: families.index(item[1].family)))


def list_terms() -> pd.DataFrame:
    """List the terms that a formula can use.

    Returns
    -------
    pandas.DataFrame
        One row for each term, indexed by its name, with the columns ``family``, ``usage``,
        ``description``, ``example`` and ``in_r`` (the effect in the R package ERPM). Descriptions
        give the value for one group, of size s; the statistic is its sum over the groups.

    Examples
    --------
    >>> import erpm
    >>> erpm.list_terms().loc["similar", "usage"]
    'similar(x, within, norm=None, lam=None)'
    """
    rows = [
        (
            definition.name,
            definition.family,
            definition.usage,
            definition.description,
            definition.examples[0],
            definition.in_r,
        )
        for definition in definitions().values()
    ]
    columns = ["term", "family", "usage", "description", "example", "in_r"]
    return pd.DataFrame(rows, columns=columns).set_index("term")
