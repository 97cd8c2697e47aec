"""Whether the blocks differ from each other more than the model allows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from erpm.assessment.gof.checks import Batch, BlockSet, Check, CheckedStatistic
from erpm.assessment.gof.joint import basis, unit_columns
from erpm.engine.compiled import CompiledModel
from erpm.engine.series import series_names, series_statistics
from erpm.estimation.marginal import FEWEST_SERIES
from erpm.fitted import FittedModel
from erpm.runtime.arrays import Bools, Floats

TITLE = "spread between blocks"
_MOST_FIGURES = 30_000_000  # blocks times statistics times draws, at 8 bytes each
_LEVEL = 0.05  # of the test that leads to the advice


@dataclass(eq=False)
class Spread(Check):
    """For each coefficient, the score test of a variance between blocks.

    Each block's statistic is taken as its residual on the totals that were fitted. The figure is
    the root of the residuals' sum of squares, over that of a typical partition.
    """

    compiled: CompiledModel
    free: Bools
    tested: Bools
    title: str = TITLE

    def measure(self, batch: Batch, parts: Sequence[BlockSet]) -> list[Floats]:
        return [series_statistics(self.compiled, batch.labels)]

    def statistics(self, measured: list[Floats], part: BlockSet) -> list[CheckedStatistic]:
        by_series, found = np.concatenate(measured), []
        fitted = basis(unit_columns(by_series.sum(axis=1)[:, self.free]))
        for k in np.flatnonzero(self.tested):
            centred = by_series[:, :, k] - by_series[:, :, k].mean(axis=0)
            squares = np.square(centred - fitted @ (fitted.T @ centred)).sum(axis=1)
            varies = squares.mean() > 1e-18 * np.square(by_series[:, :, k]).sum(axis=1).mean()
            values = np.sqrt(squares / squares.mean()) if varies else np.ones(len(squares))
            name = self.compiled.design.names[k]
            found.append(CheckedStatistic(part.key, TITLE, f"{TITLE}: {name}", values, name))
        return found


def spread_checks(compiled: CompiledModel, free: Bools, nsim: int) -> tuple[list[Check], list[str]]:
    """The check of the coefficients that are free and not yet random, or a note on its absence."""
    design = compiled.design
    tested = free & ~np.array([column.random for column in design.columns], dtype=bool)
    count = len(series_names(design.layout))
    if count < 2 or not tested.any():
        return [], []
    if nsim > (most := _MOST_FIGURES // (count * len(free))):
        return [], [
            f"The {TITLE} was not checked. With {count:,} blocks, that check has room for at most "
            f"nsim={most}."
        ]
    return [Spread(compiled, free, tested)], []


def _remedy(fitted: FittedModel, term: str) -> str:
    """Only what this model allows."""
    fit, layout, by = fitted.fit, fitted.design.layout, fitted.model.specification.options["by"]
    if len(series_names(layout)) < FEWEST_SERIES:
        return "Fit each block by itself."
    block = by if str(by).isidentifier() else f"Q({by!r})"
    vary = f"Let the coefficient vary, by adding ({term} | {block}) to the formula"
    if fitted.random_names:
        return f"{vary}."
    if layout.unknown is not None or fit.prior is not None or fitted.is_heavily_tapered:
        return "Use fit(cov_type='cluster')."
    if not fitted.has_likelihood:
        return "Use fit(method='pseudo', cov_type='cluster')."
    return f"{vary}, or use fit(cov_type='cluster')."


def spread_advice(statistics: Sequence[CheckedStatistic], fitted: FittedModel) -> list[str]:
    """A remark, if the largest standardised spread is larger than chance explains."""
    own = [one for one in statistics if one.check == TITLE and one.varies]
    if not own:
        return []
    values = np.column_stack([one.values for one in own])
    scores = (values - values.mean(axis=0)) / values.std(axis=0)
    pvalues = (scores.max(axis=1)[:, None] >= scores[0]).mean(axis=0)
    if pvalues.min() > _LEVEL:
        return []
    terms = {column.name: column.term for column in fitted.design.columns}
    wide = [terms[own[k].tick] for k in np.argsort(-scores[0]) if pvalues[k] <= _LEVEL]
    return [
        f"The blocks differ more than the model allows in {', '.join(dict.fromkeys(wide))} "
        f"(p = {pvalues.min():.2g}), so model-based standard errors are too small. "
        + _remedy(fitted, wide[0])
    ]
