"""Average marginal effects of pair terms on the probability that a pair shares a group.

With the weight w of one pair, the odds that it shares a group are proportional to exp(theta w). So
its probability p has the slope theta p (1 - p), and all terms have the mean of p (1 - p) in common.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from erpm.data.layout import Layout
from erpm.data.wording import listed
from erpm.engine.exact import exact_model
from erpm.engine.series import refuse_random
from erpm.errors import ERPMError
from erpm.estimation.intervals import bounds_in, wald_frame
from erpm.fitted import FittedModel
from erpm.report.coefficients import coefficient_table
from erpm.report.entry import Comparable, Entry, entry_of_fit
from erpm.report.facts import cautions, estimation_facts
from erpm.report.numbers import format_number
from erpm.report.table import Summarized, Summary
from erpm.runtime.arrays import Bools, Floats, Ints
from erpm.runtime.montecarlo import error_of_mean
from erpm.runtime.progress import Progress
from erpm.runtime.seeds import Seed, stream
from erpm.runtime.settings import number_between, whole_number
from erpm.simulation import fitted_sampler
from erpm.terms.columns import allowed_sizes
from erpm.terms.design import Design
from erpm.terms.kernels import Pairs

__all__ = ["MarginalEffects"]

_STEP = 1e-5  # of a parameter, in standard errors, for a numerical slope
_MEANING = (
    "Each effect is the change in the probability that a pair shares a group, for one more unit of "
    "that pair's weight, averaged over the pairs within partitions."
)


class _Variability(NamedTuple):
    """Means over the pairs within partitions, each of which has the probability p."""

    probability: float  # of p
    variance: float  # of p (1 - p)
    slopes: Floats  # of the variance, by free parameter
    mcse: float  # of the variance


class MarginalEffects(Summarized, Comparable):
    """Average marginal effects, as `ERPMResults.get_margeff` returns them.

    `erpm.compare` and `erpm.plots.coefficients` accept them in place of a fit.

    Attributes
    ----------
    margeff : Series
        For each plain pair term, the change in the probability that a pair shares a group for one
        more unit of its weight, averaged over the pairs within partitions.
    margeff_se : Series
        Their standard errors, by the delta method.
    mcse : Series
        Their Monte Carlo errors; 0.0 for an exact fit.
    baseline : float
        The mean probability that a pair shares a group.
    """

    def __init__(self, fitted: FittedModel, plain: Bools, found: _Variability) -> None:
        fit, self._fitted, self.baseline = fitted.fit, fitted, found.probability
        theta = fit.params[plain]
        slopes = found.variance * np.eye(len(plain))[np.ix_(plain, fit.free)]
        slopes += np.outer(theta, found.slopes)
        variances = ((slopes @ fit.cov_params[np.ix_(fit.free, fit.free)]) * slopes).sum(axis=1)
        names, self._fixed = np.array(fitted.design.names)[plain].tolist(), ~fit.free[plain]
        self.margeff = pd.Series(theta * found.variance, names)
        self.margeff_se = pd.Series(np.sqrt(variances), names).mask(self._fixed)
        self.mcse = pd.Series(np.hypot(theta * found.mcse, found.variance * fit.mcse[plain]), names)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the unrounded table, with the columns of `ERPMResults.summary_frame`."""
        frame = wald_frame(self.margeff, self.margeff_se, alpha, self._fitted.fit.df_resid)
        return frame.assign(mcse=self.mcse, fixed=self._fixed)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the lower and upper bounds of Wald intervals, in columns 0 and 1."""
        return bounds_in(self.summary_frame(alpha))

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return `summary_frame` as a printable table."""
        alpha, fitted = number_between("alpha", alpha, 0, 1), self._fitted
        table = coefficient_table(self.summary_frame(alpha), alpha, heading="effect")
        facts = {"Mean probability": format_number(self.baseline), **estimation_facts(fitted)}
        notes = [_MEANING]
        if others := [name for name in fitted.design.names if name not in self.margeff]:
            notes.append(f"There is no such effect for {listed(others)}.")
        return Summary("Average marginal effects", facts, [table], notes + cautions(fitted))

    def _entry(self, alpha: float) -> Entry:
        fitted = self._fitted
        return replace(
            entry_of_fit(fitted, alpha),
            coefficients=self.summary_frame(alpha),
            settings={"Figures": "marginal effects", **estimation_facts(fitted)},
            notes=[_MEANING, *cautions(fitted)],
            on_log_scale=False,
            fitted=None,
        )


def _plain_pair_terms(design: Design) -> Bools:
    sizes = np.flatnonzero(allowed_sizes(design.layout)[2:]) + 2
    plain = (
        isinstance(c.kernel, Pairs) and (c.size_weights[sizes] == 1).all() for c in design.columns
    )
    return np.fromiter(plain, dtype=bool)


def _exactly(fitted: FittedModel, theta: Floats) -> _Variability:
    exact = exact_model(fitted.compiled, n_jobs=fitted.n_jobs)
    blocks = fitted.design.layout.modelled_blocks
    pairs = np.hstack([block.start + np.array(np.triu_indices(block.size, 1)) for block in blocks])

    def means(at: Floats) -> tuple[float, float]:
        chances = exact.together(at, *pairs)
        return float(chances.mean()), float((chances * (1 - chances)).mean())

    probability, variance = means(theta)
    steps = _STEP * np.nan_to_num(fitted.bse, nan=1.0)
    slopes = [
        (means(theta + steps[k] * np.eye(len(theta))[k])[1] - variance) / steps[k]
        for k in np.flatnonzero(fitted.fit.free)
    ]
    return _Variability(probability, variance, np.array(slopes), 0.0)


def _pairs_alike(codes: Ints) -> float:
    counts = np.bincount(pd.factorize(codes)[0])
    return float(counts @ (counts - 1.0) / 2)


def _distances(
    layout: Layout, batches: Iterator[tuple[Ints, Floats]]
) -> Iterator[tuple[float, float, Floats]]:
    """Compare independent draws two by two, without building a table of pairs.

    Yields their mean count of pairs that are together, half the count of pairs that are together
    in only one, and their summed statistics.
    """
    modelled = np.array([block.modelled for block in layout.blocks])[layout.row_blocks]
    starts = np.array([block.start for block in layout.blocks])[layout.row_blocks][modelled]
    for labels, statistics in batches:
        half = len(labels) // 2  # a batch holds one chain after another
        for one, other in zip(range(half), range(half, 2 * half), strict=True):
            first, second = (starts + labels[draw, modelled] for draw in (one, other))
            together = (_pairs_alike(first) + _pairs_alike(second)) / 2
            in_both = _pairs_alike(first.astype(np.int64) * layout.n_rows + second)
            yield together, together - in_both, statistics[one] + statistics[other]


def _by_simulation(fitted: FittedModel, nsim: int, seed: int) -> _Variability:
    layout = fitted.design.layout
    with Progress("Simulating", fitted.progress) as bar:
        sampler = fitted_sampler(fitted, stream(seed, "effects"), fitted.n_jobs, bar)[0]
        found = list(_distances(layout, sampler.batches(nsim)))
    together, apart, statistics = map(np.array, zip(*found, strict=True))
    n_pairs = sum(math.comb(block.size, 2) for block in layout.modelled_blocks)
    gaps = (apart - apart.mean()) / n_pairs
    slopes = gaps @ (statistics - statistics.mean(axis=0))[:, fitted.fit.free] / (len(gaps) - 1)
    mcse = error_of_mean(gaps[None, :, None])[0] if gaps.any() else 0.0
    return _Variability(together.mean() / n_pairs, apart.mean() / n_pairs, slopes, mcse)


def marginal_effects(fitted: FittedModel, nsim: int, seed: Seed) -> MarginalEffects:
    fit, nsim = fitted.fit, whole_number("nsim", nsim, 100)
    refuse_random(fitted.design, "get_margeff()", "Compare pairs with predict() instead.")
    plain = _plain_pair_terms(fitted.design) & np.isfinite(fit.params)
    if not plain.any():
        raise ERPMError(
            "Marginal effects exist only for plain pair terms, such as same(x), diff(x) or tie(z) "
            "with no norm=, lam=, k= or range of sizes, and this model has none. For other terms, "
            "use change_statistics() or predict()."
        )
    if not fit.converged:
        raise ERPMError(f"Marginal effects need a fit that converged. {' '.join(fit.notes)}")
    if fitted.is_heavily_tapered:
        raise ERPMError(
            "Under a heavy taper, a pair's odds do not follow from its coefficient alone, so there "
            "are no marginal effects. Compare pairs with predict() instead."
        )
    if fit.method == "exact" and fitted.compiled.taper is None:
        return MarginalEffects(fitted, plain, _exactly(fitted, fit.params))
    return MarginalEffects(fitted, plain, _by_simulation(fitted, nsim, fitted.seed_or(seed)))
