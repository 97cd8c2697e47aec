"""The prior of a partition, times the probability of the attributes in each of its groups."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from erpm.blockmodels.esbm.attributes import Attribute, Categorical, Continuous
from erpm.distributions.base import log_factors, log_rising
from erpm.distributions.gibbs import GibbsType
from erpm.runtime.arrays import Floats


class Cohesion:
    """The tables that erpm_ext/esbm/state.pxd asks for. What depends on size alone is pooled."""

    def __init__(self, prior: GibbsType, attributes: Sequence[Attribute], n: int) -> None:
        by_ngroups, by_size = log_factors(prior, n)
        self.by_ngroups = np.append(by_ngroups, -np.inf)
        self.has_attributes = bool(attributes)
        self.most_groups = int(np.isfinite(by_ngroups).sum()) - 1

        categorical = [column for column in attributes if isinstance(column, Categorical)]
        self.levels = np.zeros((n, len(categorical)), dtype=np.intc)
        tables: list[Floats] = []
        for place, column in enumerate(categorical):
            self.levels[:, place] = column.codes + len(tables)
            counts = np.bincount(column.codes)
            tables += map(log_rising, column.weights, counts + 1)
            by_size = by_size - log_rising(column.weights.sum(), n)
        self.level_start = np.cumsum([0, *map(len, tables)], dtype=np.int64)[:-1]
        self.level_table = np.concatenate([np.empty(0), *tables])

        continuous = [column for column in attributes if isinstance(column, Continuous)]
        self.values = np.zeros((n, len(continuous)))
        self.normal_priors = np.zeros((len(continuous), 3))
        sizes = np.arange(n + 1)
        for place, measure in enumerate(continuous):
            self.values[:, place] = measure.scores
            self.normal_priors[place] = kappa, shape, scale = measure.prior
            by_size = by_size + gammaln(shape + sizes / 2) - gammaln(shape)
            by_size -= 0.5 * (np.log1p(sizes / kappa) + sizes * math.log(2 * math.pi * scale))
        self.by_size = by_size
