"""Whether the blocks differ from each other more than the model allows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from erpm.assessment.gof.checks import Batch, BlockSet, Check, CheckedStatistic
from erpm.assessment.gof.joint import basis, unit_columns
from erpm.engine.compiled import CompiledModel
from erpm.engine.series import series_names, series_statistics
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


def spread_checks(compiled: CompiledModel, free: Bools, nsim: int) -> list[Check]:
    """The check of the coefficients that are free and not yet random, if there are blocks."""
    design = compiled.design
    tested = free & ~np.array([column.random for column in design.columns], dtype=bool)
    count = len(series_names(design.layout))
    if count < 2 or not tested.any() or count * len(free) * nsim > _MOST_FIGURES:
        return []
    return [Spread(compiled, free, tested)]


def spread_advice(
    statistics: Sequence[CheckedStatistic], compiled: CompiledModel, by: object
) -> list[str]:
    """A remark, if the largest standardised spread is larger than chance explains."""
    own = [one for one in statistics if one.check == TITLE and one.varies]
    if not own:
        return []
    values = np.column_stack([one.values for one in own])
    scores = (values - values.mean(axis=0)) / values.std(axis=0)
    pvalues = (scores.max(axis=1)[:, None] >= scores[0]).mean(axis=0)
    if pvalues.min() > _LEVEL:
        return []
    terms = {column.name: column.term for column in compiled.design.columns}
    wide = [terms[own[k].tick] for k in np.argsort(-scores[0]) if pvalues[k] <= _LEVEL]
    block = by if str(by).isidentifier() else f"Q({by!r})"
    return [
        f"The blocks differ more than the model allows in {', '.join(dict.fromkeys(wide))} "
        f"(p = {pvalues.min():.2g}), so model-based standard errors are too small. Let the "
        f"coefficient vary, by adding ({wide[0]} | {block}) to the formula, or fit with "
        "cov_type='cluster'."
    ]
