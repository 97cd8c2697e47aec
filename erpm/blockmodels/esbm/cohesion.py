"""The prior of a partition, times the probability of the attributes in each of its groups."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from erpm.blockmodels.esbm.attributes import (
    CategoricalAttribute,
    ContinuousAttribute,
    NodeAttribute,
)
from erpm.blockmodels.esbm.partition_prior import ModelPrior, PartitionPrior
from erpm.distributions.base import log_factors, log_rising
from erpm.distributions.gibbs import GibbsType
from erpm.errors import ERPMError
from erpm.runtime.arrays import Floats, Ints
from erpm_ext.esbm.terms import GroupTerms


class Cohesion:
    """The tables that erpm_ext/esbm/state.pxd asks for. What depends on size alone is pooled."""

    def __init__(self, prior: PartitionPrior, attributes: Sequence[NodeAttribute], n: int) -> None:
        self.prior, is_model = prior, isinstance(prior, ModelPrior)
        by_ngroups, by_size = (
            prior.log_factors() if isinstance(prior, ModelPrior) else log_factors(prior, n)
        )
        self.most_groups = int(np.flatnonzero(np.isfinite(by_ngroups))[-1])
        self.is_normalized = not (attributes or is_model)
        free_by_ngroups, self.ngroups_faults = _relaxed(by_ngroups)
        by_size, self.size_faults = _relaxed(by_size)
        # A Gibbs-type law can only cap the number of groups, which the ordinary moves respect.
        has_faults = bool(self.size_faults.any() or self.ngroups_faults.any())
        self.limited = has_faults and not isinstance(prior, GibbsType)
        self.by_ngroups = np.append(free_by_ngroups if self.limited else by_ngroups, -np.inf)

        categorical = [column for column in attributes if isinstance(column, CategoricalAttribute)]
        self.levels = np.zeros((n, len(categorical)), dtype=np.intc)
        tables: list[Floats] = []
        for place, column in enumerate(categorical):
            self.levels[:, place] = column.codes + len(tables)
            counts = np.bincount(column.codes)
            tables += map(log_rising, column.weights, counts + 1)
            by_size = by_size - log_rising(column.weights.sum(), n)
        self.level_start = np.cumsum([0, *map(len, tables)], dtype=np.int64)[:-1]
        self.level_table = np.concatenate([np.empty(0), *tables])

        continuous = [column for column in attributes if isinstance(column, ContinuousAttribute)]
        self.values = np.zeros((n, len(continuous)))
        self.normal_priors = np.zeros((len(continuous), 3))
        sizes = np.arange(n + 1)
        for place, measure in enumerate(continuous):
            self.values[:, place] = measure.scores
            self.normal_priors[place] = kappa, shape, scale = measure.prior
            by_size = by_size + gammaln(shape + sizes / 2) - gammaln(shape)
            by_size -= 0.5 * (np.log1p(sizes / kappa) + sizes * math.log(2 * math.pi * scale))
        self.by_size = by_size

    def new_terms(self) -> GroupTerms | None:
        return self.prior.new_terms() if isinstance(self.prior, ModelPrior) else None

    def allows(self, labels: Ints) -> bool:
        """Whether the prior allows labels that are numbered from 0 without gaps."""
        sizes = np.bincount(labels)
        return not (self.size_faults[sizes].any() or self.ngroups_faults[len(sizes)])


def _relaxed(logs: Floats) -> tuple[Floats, Floats]:
    """Give each count from 1 the log weight of the nearest allowed one, and its distance to it."""
    counts, allowed = np.arange(1, len(logs)), np.flatnonzero(np.isfinite(logs[1:])) + 1
    if not len(allowed):
        raise ERPMError("The prior forbids every size of group. Loosen it.")
    nearest = allowed[np.searchsorted((allowed[1:] + allowed[:-1]) / 2, counts)]
    return np.r_[0.0, logs[nearest]], np.r_[0.0, np.abs(nearest - counts)]
