"""Node attributes, each with the prior of its distribution within a group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from erpm.data.ids import IdMatcher, as_labels
from erpm.data.values import looks_numeric, read_levels, read_numbers
from erpm.data.wording import first_few, quote
from erpm.errors import DataError, DataWarning, ERPMError, warn
from erpm.formula.columns import ListedVariable
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.settings import number_between

_FEW_CODES = 12


class NormalPrior(NamedTuple):
    """A group's variance is InverseGamma(shape, scale), and its mean Normal(0, variance / kappa).

    The defaults expect a quarter of a standardised attribute's variance to lie within groups.
    """

    kappa: float = 1 / 3
    shape: float = 2.0
    scale: float = 0.25


@dataclass(frozen=True)
class CategoricalAttribute:
    name: str
    codes: Ints
    levels: tuple[Any, ...]
    weights: Floats  # of the Dirichlet prior on a group's shares of the levels

    def with_newcomers(self, values: pd.Series, ids: pd.Index) -> list["CategoricalAttribute"]:
        """Return the attribute with one more node, for each value after the known nodes."""
        codes, levels = read_levels(values.iloc[len(self.codes) :], quote(self.name), ids)
        known = IdMatcher(as_labels(self.levels)).find(as_labels(levels))
        if (known < 0).any():
            raise DataError(
                f"{quote(self.name)} has the level {quote(levels[known.argmin()])}, which no node "
                f"of the network has. Its levels are {first_few(self.levels)}."
            )
        return [replace(self, codes=np.append(self.codes, code)) for code in known[codes]]


@dataclass(frozen=True)
class ContinuousAttribute:
    name: str
    scores: Floats  # standardised
    prior: NormalPrior

    def with_newcomers(self, values: pd.Series, ids: pd.Index) -> list["ContinuousAttribute"]:
        """Return the attribute with one more node, for each value after the known nodes."""
        old = read_numbers(values.iloc[: len(self.scores)], quote(self.name))
        new = read_numbers(values.iloc[len(self.scores) :], quote(self.name), ids)
        scores = (new - old.mean()) / old.std()
        return [replace(self, scores=np.append(self.scores, score)) for score in scores]


NodeAttribute = CategoricalAttribute | ContinuousAttribute


def read_attributes(
    columns: Sequence[ListedVariable], priors: Any, ids: pd.Index
) -> list[NodeAttribute]:
    """Type the columns of the formula, and give each its part of `attribute_prior`."""
    names = [column.name for column in columns]
    if priors is not None and not columns:
        raise ERPMError("attribute_prior needs attributes, such as attributes='~ role'.")
    if isinstance(priors, Mapping):
        unknown = [name for name in priors if name not in names]
        if unknown:
            raise ERPMError(
                f"attribute_prior names {first_few(unknown)}, but its keys must be among the "
                f"attributes as the formula writes them: {first_few(names, 12)}."
            )
        return [_read(column, priors.get(column.name), ids) for column in columns]
    attributes = [_read(column, None, ids) for column in columns]
    if priors is None:
        return attributes
    if not any(isinstance(attribute, CategoricalAttribute) for attribute in attributes):
        raise ERPMError(
            "attribute_prior gives weights of levels, but no attribute is categorical. For a "
            f"continuous one, pass a dict such as {{{names[0]!r}: {{'scale': 0.5}}}}."
        )
    return [
        replace(attribute, weights=_level_weights(attribute.name, attribute.levels, priors))
        if isinstance(attribute, CategoricalAttribute)
        else attribute
        for attribute in attributes
    ]


def _read(column: ListedVariable, prior: Any, ids: pd.Index) -> NodeAttribute:
    what, values = quote(column.name), column.values
    if looks_numeric(values):
        numbers = read_numbers(values, what, ids)
        kinds = np.unique(numbers)
        if len(kinds) > 2:
            few = len(kinds) <= min(_FEW_CODES, len(numbers) // 2)
            if column.is_plain and few and (kinds == kinds.round()).all():
                warn(
                    f"{what} holds only {len(kinds)} different whole numbers, and is read as a "
                    f"continuous attribute. If they are codes of categories, write "
                    f"C({column.name}); if they are amounts, center({column.name}) says so.",
                    DataWarning,
                )
            scores = (numbers - numbers.mean()) / numbers.std()
            return ContinuousAttribute(column.name, scores, _normal_prior(column.name, prior))
        values = pd.Series(numbers)
    codes, levels = read_levels(values, what, ids)
    if len(levels) == 1:
        raise DataError(f"{what} is the same for every node. Remove it from the attributes.")
    return CategoricalAttribute(
        column.name, codes, levels, _level_weights(column.name, levels, prior)
    )


def _level_weights(name: str, levels: tuple[Any, ...], prior: Any) -> Floats:
    if isinstance(prior, Mapping | pd.Series):
        weights = [prior.get(level) for level in levels]
    elif np.ndim(prior) == 0:
        weights = [1.0 if prior is None else prior] * len(levels)
    else:
        weights = list(prior)
    if len(weights) != len(levels) or any(weight is None for weight in weights):
        raise ERPMError(
            f"attribute_prior needs one weight, or one for each of the {len(levels)} levels of "
            f"{quote(name)}: {first_few(levels, 12)}."
        )
    return np.array([number_between(f"attribute_prior for {quote(name)}", w) for w in weights])


def _normal_prior(name: str, prior: Any) -> NormalPrior:
    if prior is None:
        return NormalPrior()
    if not isinstance(prior, Mapping) or not set(prior) <= set(NormalPrior._fields):
        raise ERPMError(
            f"{quote(name)} is continuous, so its attribute_prior must be a dict with any of the "
            f"keys 'kappa', 'shape' and 'scale', not {prior!r}."
        )
    return NormalPrior(
        **{key: number_between(f"{key} for {quote(name)}", value) for key, value in prior.items()}
    )
