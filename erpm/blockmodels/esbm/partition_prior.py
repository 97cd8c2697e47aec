"""The prior of the partition: a law for partitions, or an ERPM with its parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from erpm.blockmodels.observed import ObservedNetwork
from erpm.data.alignment import places_by_id
from erpm.data.ids import IdMatcher
from erpm.data.wording import first_few
from erpm.distributions import PartitionDistribution
from erpm.errors import DataError, ERPMError
from erpm.estimation.parameters import read_all
from erpm.fitted import HoldsFit, HoldsModel, Model, fitted_in, model_in
from erpm.model import ERPM, wrap_model
from erpm.runtime.arrays import Bools, Floats, Ints
from erpm.terms.kernels import Pairs
from erpm_ext.esbm.terms import GroupTerms

_OTHER_ACTORS = (
    "To carry estimates over to other actors, make an ERPM with no left side on those, and pass "
    "prior=(model, results.params)."
)


@dataclass(frozen=True, eq=False)
class ModelPrior:
    """An ERPM of one partition, whose terms are all sums over groups."""

    model: Model
    params: Floats
    rows: Ints  # of its layout, by node

    def __post_init__(self) -> None:
        design = self.model.design
        if len(design.layout.blocks) > 1:
            raise ERPMError(
                f"An ERPM that serves as a prior can have no wave= or by=. {_OTHER_ACTORS}"
            )
        if design.layout.blocks[0].limits.sizes is not None:
            raise ERPMError(
                "An ERPM that serves as a prior cannot have fix_sizes or fix_counts, which rest on "
                "observed groups. Use min_size and max_size."
            )
        for column, value in zip(design.columns, self.params, strict=True):
            if not column.is_sum:
                raise ERPMError(
                    f"{column.name} is not a sum over groups, so it cannot be part of a prior. "
                    "Use terms such as ngroups and sqsizes for the sizes."
                )
            if not (np.isfinite(value) or (column.is_size_sum and value < 0)):
                raise ERPMError(f"In a prior, {column.name} needs a finite value, not {value}.")

    def __repr__(self) -> str:
        return f"ERPM({' '.join(self.model.design.formula.partition('~')[2].split())})"

    def as_given(self) -> tuple[ERPM, pd.Series]:
        return wrap_model(self.model), pd.Series(self.params, self.model.design.names, copy=True)

    def log_factors(self) -> tuple[Floats, Floats]:
        """Return the log weights for the number of groups and for a group's size, from 0 to n."""
        design, counts = self.model.design, np.arange(len(self.rows) + 1)
        limits = design.layout.blocks[0].limits
        by_ngroups, by_size = (
            np.where((low <= counts) & (counts <= high), 0.0, -np.inf)
            for low, high in [
                (limits.min_groups, limits.max_groups),
                (limits.min_size, limits.max_size),
            ]
        )
        for column, value in zip(design.columns, self.params, strict=True):
            if column.is_size_sum:
                counted = np.flatnonzero(np.isfinite(by_size) & (column.size_weights != 0))
                by_size[counted] += value * column.block_scales[0] * column.size_weights[counted]
        by_size[0] = 0.0
        return by_ngroups, by_size

    @cached_property
    def _group_terms(self) -> tuple[Floats, Bools]:
        columns = self.model.design.columns
        scales = [column.block_scales[0] for column in columns]
        of_sizes = [column.is_size_sum for column in columns]
        pairwise = [
            isinstance(column.kernel, Pairs) and (column.size_weights[2:] == 1).all()
            for column in columns
        ]
        return np.where(of_sizes, 0.0, self.params) * scales, np.array(pairwise, dtype=bool)

    def new_terms(self) -> GroupTerms | None:
        """Return one chain's scorer of the terms that depend on more than sizes."""
        coefficients, pairwise = self._group_terms
        if not coefficients.any():
            return None
        kernels = self.model.compiled.kernels
        return GroupTerms(kernels, self.rows.astype(np.intc), coefficients, pairwise.view(np.uint8))


PartitionPrior = PartitionDistribution | ModelPrior


def read_partition_prior(prior: Any, observed: ObservedNetwork) -> PartitionPrior:
    if isinstance(prior, PartitionDistribution):
        return prior
    if isinstance(prior, HoldsFit):
        fitted = fitted_in(prior, "prior")
        if fitted.fit.taper is not None:
            raise ERPMError(
                "A tapered fit cannot serve as a prior: without its taper it favours partitions "
                "unlike the observed one. Fit a model that needs no taper, as with max_size."
            )
        model, params = fitted.model, fitted.fit.params
    elif isinstance(prior, tuple) and len(prior) == 2 and isinstance(prior[0], HoldsModel):
        model = model_in(prior[0])
        params = read_all(model.design, prior[1], "prior")
    elif isinstance(prior, HoldsModel):
        raise ERPMError(
            "An ERPM needs its parameters to serve as a prior. Pass prior=(model, params), or the "
            "results of model.fit()."
        )
    else:
        raise ERPMError(
            "prior must be a law from erpm.distributions with its parameters, such as Gnedin(0.5), "
            f"or a fitted ERPM, or a pair (ERPM, params), not {prior!r}."
        )
    single = len(model.design.layout.blocks) == 1
    return ModelPrior(model, params, _rows(model, observed) if single else np.empty(0, int))


def _rows(model: Model, observed: ObservedNetwork) -> Ints:
    """Match actors with nodes by id, or by position if either has only row numbers."""
    ids, nodes = model.design.layout.ids, observed.ids
    index = observed.data_index
    numbered = any(pd.RangeIndex(len(ids)).equals(each) for each in (ids, nodes))
    matched = ids.equals(index) or (IdMatcher(ids).find(nodes) >= 0).all()
    if len(ids) == len(nodes) and (numbered or matched):
        rows = places_by_id(pd.Series(0, ids), nodes, "The prior's table of actors", index)
        return np.arange(len(ids)) if rows is None else rows
    raise DataError(
        f"The prior is an ERPM of {len(ids)} actors ({first_few(ids, 3)}), who are not the "
        f"network's {len(nodes)} nodes ({first_few(nodes, 3)}). {_OTHER_ACTORS}"
    )
