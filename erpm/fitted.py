"""The records behind `ERPM` and `ERPMResults`, which all code below those two receives."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from erpm.data.wording import listed
from erpm.engine.chains import OutOfWorkError
from erpm.engine.compiled import CompiledModel
from erpm.engine.completions import log_count
from erpm.engine.series import random_columns, series_index, with_effects
from erpm.errors import ERPMError
from erpm.estimation.fit import Fit, RandomEffects
from erpm.estimation.incomplete.loglike import loglike_of_known
from erpm.estimation.intervals import wald_frame
from erpm.estimation.loglike import Effort, loglike, null_loglike, suits_a_table
from erpm.runtime.arrays import Bools, Floats
from erpm.runtime.montecarlo import Estimate
from erpm.runtime.progress import ProgressOption
from erpm.runtime.seeds import Seed, resolve_seed
from erpm.terms.design import Design
from erpm.terms.specification import Specification

__all__ = ["FittedModel", "HoldsFit", "HoldsModel", "Model", "fitted_in", "loglike_of", "model_in"]


@dataclass(frozen=True, eq=False)
class Model:
    """A specification with its compiled form."""

    specification: Specification

    @property
    def design(self) -> Design:
        return self.specification.design

    @cached_property
    def compiled(self) -> CompiledModel:
        """Made on first use, since a loaded model may lack the functions of its own terms."""
        return CompiledModel(self.design)


def loglike_of(compiled: CompiledModel, theta: Floats, effort: Effort) -> Estimate:
    """Of the groups that were observed, which may not be all."""
    is_whole = compiled.design.layout.unknown is None
    return (loglike if is_whole else loglike_of_known)(compiled, theta, effort)


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model with the answer of its estimator, and the figures that follow from the two."""

    model: Model
    fit: Fit
    saved_loglike: Estimate | None = None
    n_jobs: int = -1  # for later work, as is `progress`
    progress: ProgressOption = "auto"

    @property
    def design(self) -> Design:
        return self.model.design

    @cached_property
    def compiled(self) -> CompiledModel:
        """With the fit's taper."""
        return self.model.compiled.tapered(self.taper_scales)

    @property
    def taper_scales(self) -> Floats:
        taper = self.fit.taper
        return np.full(len(self.fit.params), np.inf) if taper is None else taper.scales

    @property
    def is_heavily_tapered(self) -> bool:
        return self.fit.taper is not None and self.fit.taper.is_heavy

    @property
    def nobs(self) -> int:
        return self.design.layout.n_modelled

    @property
    def ngroups(self) -> int:
        layout = self.design.layout
        assert layout.groups is not None
        known = np.ones(layout.n_rows, dtype=bool) if layout.unknown is None else ~layout.unknown
        blocks = layout.modelled_blocks
        return sum(len(np.unique(layout.groups[block.rows][known[block.rows]])) for block in blocks)

    @property
    def df_model(self) -> int:
        return int(self.fit.free.sum()) + len(random_columns(self.design))

    @property
    def fixed(self) -> dict[str, float]:
        return self.labelled(self.fit.params)[self._is_fixed].to_dict()

    @property
    def _is_fixed(self) -> Bools:
        return ~self.fit.free & ~self.fit.conditioned

    @property
    def has_likelihood(self) -> bool:
        return self.fit.method != "pseudo"

    def complete_params(self) -> Floats:
        """The parameters to simulate from, which must all have values."""
        if self.fit.conditioned.any():
            names = np.array(self.design.names)[self.fit.conditioned].tolist()
            sizes = dict.fromkeys(c.term for c in self.design.columns if c.depends_on_sizes_alone)
            formula = " - ".join([". ~ .", *sizes])
            raise ERPMError(
                f"This fit has no estimate for {listed(names)}, so nothing can be simulated from "
                "it. Condition on the observed sizes, and use the fit that this gives: "
                f"results.model.update({formula!r}, fix_sizes=True).fit(method='pseudo')"
            )
        return self.fit.params

    def law(self) -> tuple[CompiledModel, Floats]:
        """What to simulate from. Random coefficients add columns after the design's own."""
        if self.fit.random is None:
            return self.compiled, self.complete_params()
        return with_effects(self.design, self.fit.params, self.fit.random.effects)

    @property
    def random_names(self) -> list[str]:
        return [column.name for column in self.design.columns if column.random]

    @property
    def random(self) -> RandomEffects:
        if self.fit.random is None:
            raise AttributeError(
                "This fit has estimated no random coefficients. A formula asks for them as in "
                "'team ~ ngroups + (same(sex) | room)', with by='room'."
            )
        return self.fit.random

    def random_effects(self) -> pd.DataFrame:
        index = series_index(self.design.layout, self.model.specification.options["by"])
        return pd.DataFrame(self.random.effects, index, self.random_names, copy=True)

    @property
    def is_plain_likelihood(self) -> bool:
        """Whether the likelihood is the chance of one partition under one set of parameters."""
        return self.design.layout.unknown is None and not self.random_names

    @property
    def bse(self) -> Floats:
        return np.sqrt(np.diag(self.fit.cov_params))

    @cached_property
    def loglike(self) -> Estimate:
        """Computed on first use, and kept."""
        fit = self.fit
        if self.saved_loglike is not None:
            return self.saved_loglike
        if not self.has_likelihood:
            return Estimate(math.nan, math.nan)
        if fit.degenerate and fit.method != "exact":
            # Chains that miss a mode would give a figure that is precise and wrong.
            return Estimate(math.nan, math.nan)
        if self.random_names and not fit.converged:
            return Estimate(math.nan, math.nan)
        found = loglike_of(*self.law(), self.effort())
        if fit.random is None:
            return found
        shift = fit.random.loglike_shift
        return Estimate(found + shift, math.hypot(found.mcse, shift.mcse))

    def loglike_for_table(self) -> Estimate | None:
        """The same figure, unless it would keep a table waiting."""
        fit = self.fit
        is_known = "loglike" in vars(self) or self.saved_loglike is not None
        is_quick = fit.degenerate or fit.method == "exact" or not self.has_likelihood
        if is_known or is_quick or (fit.converged and fit.cost is None):
            return self.loglike
        return self._limited_loglike

    @cached_property
    def _limited_loglike(self) -> Estimate | None:
        fit = self.fit
        if not (fit.converged and fit.cost is not None and suits_a_table(fit.cost, self.nobs)):
            return None
        try:
            found = loglike(self.compiled, fit.params, replace(self.effort(), is_limited=True))
        except OutOfWorkError:
            return None
        vars(self)["loglike"] = found
        return found

    def criteria(self, loglike: float) -> tuple[float, float]:
        """AIC and BIC."""
        return -2 * loglike + 2 * self.df_model, -2 * loglike + math.log(self.nobs) * self.df_model

    @cached_property
    def llnull(self) -> float:
        is_whole = self.design.layout.unknown is None
        return null_loglike(self.design) + (0.0 if is_whole else log_count(self.design))

    @property
    def aic(self) -> float:
        return self.criteria(self.loglike)[0]

    @property
    def bic(self) -> float:
        return self.criteria(self.loglike)[1]

    def labelled(self, values: Floats | Bools) -> pd.Series:
        return pd.Series(values, self.design.names, copy=True)

    def seed_or(self, seed: Seed) -> int:
        """The seed that the user gave, or else the fit's."""
        return self.fit.seed if seed is None else resolve_seed(seed)

    def effort(self, seed: Seed = None) -> Effort:
        """How to compute likelihoods at or near these estimates."""
        exact = self.fit.method == "exact"
        cost = self.fit.cost if self.fit.is_judged else None
        return Effort(exact, self.seed_or(seed), self.n_jobs, None, self.progress, cost)

    def coefficients(self, alpha: float = 0.05) -> pd.DataFrame:
        """The unrounded figures of each parameter, which every table and plot of them reads."""
        coef, errors = self.labelled(self.fit.params), self.labelled(self.bse)
        frame = wald_frame(coef, errors, alpha, self.fit.df_resid)
        return frame.assign(mcse=self.fit.mcse, fixed=self._is_fixed)


class HoldsModel:
    """The base of `ERPM`, by which functions that users call with one find its record."""

    _model: Model


class HoldsFit:
    """The same for `ERPMResults`."""

    _fitted: FittedModel


def model_in(holder: HoldsModel) -> Model:
    return holder._model


def fitted_in(results: object, what: str) -> FittedModel:
    """The record in results that a user passed, whom an error tells that `what` is wrong."""
    if isinstance(results, HoldsFit):
        return results._fitted
    is_model = isinstance(results, HoldsModel)
    remedy = "Call its fit() first." if is_model else "Pass what ERPM.fit() returns."
    raise ERPMError(f"{what} is not a fitted ERPM, but of type {type(results).__name__}. {remedy}")
