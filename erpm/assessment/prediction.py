"""The probability that two actors share a group."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.ids import IdMatcher, as_labels
from erpm.data.labels import select_blocks
from erpm.data.layout import Block, Layout, rows_of
from erpm.data.networks import scoped_pairs
from erpm.data.values import distinct, refuse_missing
from erpm.data.wording import first_few, quote
from erpm.engine.exact import exact_model
from erpm.engine.sampling import Sampling, prefers_exact
from erpm.errors import DataError, ERPMError
from erpm.fitted import FittedModel
from erpm.runtime.arrays import Bools, Floats, Ints
from erpm.runtime.progress import Progress
from erpm.runtime.seeds import Seed, stream
from erpm.runtime.settings import whole_number
from erpm.simulation import fitted_sampler, warn_of_verdict
from erpm.terms.specification import Specification

MOST_SQUARE = 2000
_CHAINS = Sampling.chains
_COMPARISONS = 2**22  # made at once
Together = Callable[[Ints, Ints], Floats]
_PAIRS_COST = 3  # of exact chances for all pairs, in recursions


class _Predictor:
    """Gives chances for pairs of rows, which must be in one block, and keeps their precision."""

    def __init__(
        self, fitted: FittedModel, nsim: int, rng: np.random.Generator, progress: Progress
    ) -> None:
        self.fitted, self.nsim, self.rng, self.progress = fitted, nsim, rng, progress
        self.mcse = 0.0  # the largest of any chance

    def together(self, first: Ints, second: Ints) -> Floats:
        fitted, nsim = self.fitted, self.nsim
        compiled, theta = fitted.law()
        if compiled.taper is None and prefers_exact(compiled, _PAIRS_COST):
            warn_of_verdict(fitted.fit)
            return exact_model(compiled, n_jobs=fitted.n_jobs).together(theta, first, second)
        sampler, _ = fitted_sampler(fitted, self.rng, fitted.n_jobs, self.progress)
        counts, draws = np.zeros((_CHAINS, len(first))), np.zeros((_CHAINS, 1))
        for batch, _ in sampler.batches(nsim):
            for chain, labels in enumerate(np.array_split(batch, _CHAINS)):
                by_row = np.ascontiguousarray(labels.T)
                draws[chain] += len(labels)
                stride = _COMPARISONS // (len(labels) + 1) + 1
                for begin in range(0, len(first), stride):
                    part = slice(begin, begin + stride)
                    same = by_row[first[part]] == by_row[second[part]]
                    counts[chain, part] += np.count_nonzero(same, axis=1)
        chances = counts.sum(axis=0) / nsim
        variances = chances * (1 - chances)
        # Chains differ more than independent draws would, by a factor that all pairs measure.
        between = (np.square(counts - draws * chances) / draws.clip(min=1)).sum() / (_CHAINS - 1)
        inflation = max(between / max(variances.sum(), 1 / nsim), 1.0)
        self.mcse = float(np.sqrt(variances.max(initial=0.0) * inflation / nsim))
        return chances


def predict(
    fitted: FittedModel, pairs: Any, wave: Any, by: Any, nsim: int, seed: Seed
) -> pd.Series | pd.DataFrame:
    nsim, rng = whole_number("nsim", nsim), stream(fitted.seed_or(seed), "predict")
    layout = fitted.design.layout
    selected = select_blocks(layout, wave=wave, by=by)
    blocks = [b for b, chosen in zip(layout.blocks, selected, strict=True) if chosen and b.modelled]
    if not blocks:
        raise DataError("That wave is empty or serves only as history. Choose a modelled one.")
    with Progress("Predicting", fitted.progress) as bar:
        predictor = _Predictor(fitted, nsim, rng, bar)
        if pairs is None:
            chances = _square(layout, blocks, predictor.together)
        else:
            chances = _listed(fitted.model.specification, blocks, predictor.together, pairs)
    chances.attrs["mcse"] = predictor.mcse
    return chances


def _block_levels(blocks: list[Block], counts: list[int]) -> dict[str, Any]:
    """The index levels that tell partitions apart, where there are several."""
    names = {"by": [b.by_name for b in blocks], "wave": [b.wave_name for b in blocks]}
    return {key: pd.Index(own).repeat(counts) for key, own in names.items() if len(set(own)) > 1}


def _square(layout: Layout, blocks: list[Block], together: Together) -> pd.DataFrame:
    sizes = [block.size for block in blocks]
    if sum(sizes) > MOST_SQUARE:
        raise ERPMError(
            f"A table of all pairs is limited to {MOST_SQUARE:,} actors, and this one has "
            f"{sum(sizes):,}. Pass the pairs that you need, or choose a partition by wave= or by=."
        )
    rows = rows_of(blocks)
    owners = layout.row_blocks[rows]
    first, second = np.nonzero(np.triu(owners[:, None] == owners, 1))
    table = np.eye(len(rows))
    table[first, second] = table[second, first] = together(rows[first], rows[second])
    levels, index = _block_levels(blocks, sizes), layout.ids[rows]
    if levels:
        index = pd.MultiIndex.from_arrays([*levels.values(), index], names=[*levels, index.name])
    return pd.DataFrame(table, index=index, columns=index)


def _meant(layout: Layout, option: str, column: pd.Series) -> tuple[Ints, Bools]:
    """Read the pairs' wave or by column: codes, and for each code the blocks that it names."""
    codes, values = distinct(column)
    refuse_missing(codes < 0, f"The column {quote(column.name)} of the pairs")
    named = [select_blocks(layout, **{option: value}) for value in values]
    return codes, np.array(named, dtype=bool).reshape(len(values), len(layout.blocks))


def _listed(model: Specification, blocks: list[Block], together: Together, pairs: Any) -> pd.Series:
    """One entry for each pair, in each of the partitions that hold both its actors."""
    layout, matcher = model.design.layout, IdMatcher(model.design.layout.ids)
    options = {model.options[o]: o for o in ("wave", "by") if model.options[o] is not None}
    ends, scopes = scoped_pairs(pairs, options, matcher)
    meant = [_meant(layout, options[name], column) for name, column in scopes.items()]
    model.warn_of_rival_ids(as_labels([*ends[0].unique(), *ends[1].unique()]))
    numbers = {block.start: number for number, block in enumerate(layout.blocks)}
    codes = np.array([matcher.find(end) for end in ends])
    listed, rows = [], []
    for block in blocks:
        row_of = np.full(len(matcher) + 1, -1)  # the last entry answers the code of a stranger
        row_of[matcher.codes[block.rows]] = np.arange(block.start, block.stop)
        held = (row_of[codes] >= 0).all(axis=0)
        for levels, named in meant:
            held &= named[levels, numbers[block.start]]
        present = np.flatnonzero(held)
        listed.append(present)
        rows.append(row_of[codes[:, present]])
    order = np.concatenate(listed)
    absent = np.setdiff1d(np.arange(codes.shape[1]), order)
    if len(absent):
        examples = zip(ends[0][absent].tolist(), ends[1][absent].tolist(), strict=True)
        raise DataError(
            f"No modelled partition holds both actors of {first_few(examples)}. "
            f"The ids are {first_few(layout.ids, 3)}."
        )
    counts = [len(present) for present in listed]
    names = _block_levels(blocks, counts)
    index = pd.MultiIndex.from_arrays(
        [*names.values(), *(end[order] for end in ends)], names=[*names, "source", "target"]
    )
    # Where each pair has one entry, the result lines up with the user's table.
    has_one = len(order) == codes.shape[1]
    steps = np.repeat([0 if has_one else block.step for block in blocks], counts)
    chances = pd.Series(together(*np.hstack(rows)), index=index, name="probability")
    return chances.iloc[np.lexsort((order, steps))]
