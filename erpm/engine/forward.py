"""Simulates whole sequences of waves, each wave given the simulated ones before it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from erpm.data.layout import Layout
from erpm.engine.compiled import CompiledModel
from erpm.engine.past import past_weight
from erpm.engine.sampling import PartitionDrawer, Sampling, batch_spans
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.progress import Progress
from erpm.terms.design import Design
from erpm.terms.kernels import FromPairWeights, Kernel, PairWeight, Past

_ROWS_PER_BATCH = 500_000


def sequence_batches(
    design: Design,
    theta: Floats,
    nsim: int,
    options: Sampling,
    rng: np.random.Generator,
    progress: Progress,
) -> Iterator[tuple[Ints, Floats]]:
    """Labels and statistics of independent sequences, a batch at a time."""
    layout = design.layout
    steps = sorted({block.step for block in layout.modelled_blocks})
    for first, count in batch_spans(nsim, layout.n_rows, _ROWS_PER_BATCH):
        labels = np.zeros((count, layout.n_rows), dtype=np.int32)
        labels[:] = 0 if layout.groups is None else layout.groups
        statistics = np.zeros((count, len(theta)))
        for turn, step in enumerate(steps):
            copies, rows = _copies_of_wave(design, step, labels)
            compiled = CompiledModel(copies)
            method = "mcmc" if options.method == "auto" else options.method
            once = replace(options, method=method, chains=1, thin=1 if method == "mcmc" else None)
            drawn, _ = PartitionDrawer(compiled, theta, once, rng, Progress("", False)).draw(
                1, True
            )
            assert drawn is not None
            labels[:, rows] = drawn.reshape(count, len(rows))
            by_block = compiled.block_statistics(drawn[0, 0])
            statistics += by_block.reshape(count, len(by_block) // count, len(theta)).sum(axis=1)
            progress.show((first + count * (turn + 1) / len(steps)) / nsim)
        yield labels, statistics


def _copies_of_wave(design: Design, step: int, labels: Ints) -> tuple[Design, Ints]:
    """One design that holds a wave once for each sequence, each copy with that sequence's past.

    Copies are independent blocks, so one warm-up and one draw serve them all.
    """
    layout, count = design.layout, len(labels)
    chosen = [b for b, block in enumerate(layout.blocks) if block.modelled and block.step == step]
    rows = np.flatnonzero(np.isin(layout.row_blocks, chosen))
    copied = np.tile(rows, count)

    def copy_factor(factor: PairWeight) -> PairWeight:
        if isinstance(factor, Past):
            return past_weight(layout, factor.lag, labels, rows)
        return factor.repeated(rows, count)

    def copy(kernel: Kernel) -> Kernel:
        if isinstance(kernel, FromPairWeights):
            return kernel.with_factors(copy_factor)
        return kernel.repeated(rows, count)

    columns = tuple(
        replace(c, kernel=copy(c.kernel), block_scales=np.tile(c.block_scales[chosen], count))
        for c in design.columns
    )
    originals = [layout.blocks[b] for b in chosen] * count
    stops = np.cumsum([block.size for block in originals]).tolist()
    blocks = tuple(
        replace(block, start=stop - block.size, stop=stop, series=series, step=0)
        for series, (block, stop) in enumerate(zip(originals, stops, strict=True))
    )
    numbers = np.arange(len(copied))
    groups = None if layout.groups is None else layout.groups[copied]
    strata = None if layout.strata is None else layout.strata[copied]
    ids = layout.ids[copied]
    copies = Layout(blocks, numbers, len(copied), 0, ids, numbers, groups, None, strata)
    return Design(design.formula, design.response, copies, columns), rows
