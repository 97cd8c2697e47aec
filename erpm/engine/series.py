"""Statistics and coefficients by series: the waves of one `by` level, which users call a block."""

import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from erpm.data.layout import Layout
from erpm.engine.compiled import CompiledModel
from erpm.errors import ERPMError
from erpm.runtime.arrays import Floats, Ints
from erpm.terms.design import Column, Design


def series_names(layout: Layout) -> dict[int, str | None]:
    """The series that have a modelled block, in order, each with its name."""
    return {block.series: block.by_name for block in layout.modelled_blocks}


def series_index(layout: Layout, by: Hashable) -> pd.Index:
    """The same names as an index, of whole numbers if all are."""
    names = [str(name) for name in series_names(layout).values()]
    are_whole = all(re.fullmatch("0|-?[1-9][0-9]*", name) for name in names)
    return pd.Index(list(map(int, names)) if are_whole else names, name=by)


def sum_by_series(layout: Layout, by_block: Floats) -> Floats:
    """From (..., modelled blocks, p) to (..., series, p)."""
    firsts = np.unique([block.series for block in layout.modelled_blocks], return_index=True)[1]
    return np.add.reduceat(by_block, firsts, axis=-2)


def series_statistics(compiled: CompiledModel, labels: Ints) -> Floats:
    """The statistics of each series: (..., rows) to (..., series, p)."""
    return sum_by_series(compiled.design.layout, compiled.block_statistics(labels))


def scaled_columns(design: Design, columns: Ints, factors: Floats) -> tuple[Column, ...]:
    """Some columns times a factor for each series and column.

    With a coefficient of 1, each stands for a coefficient that differs between the series.
    """
    places = {series: place for place, series in enumerate(series_names(design.layout))}
    by_block = factors[[places.get(block.series, 0) for block in design.layout.blocks]]
    return tuple(
        replace(design.columns[k], block_scales=design.columns[k].block_scales * own, random=False)
        for k, own in zip(columns, by_block.T, strict=True)
    )


def without_random(design: Design) -> Design:
    """The same columns, with one coefficient for all series."""
    return replace(design, columns=tuple(replace(c, random=False) for c in design.columns))


def with_effects(design: Design, theta: Floats, effects: Floats) -> tuple[CompiledModel, Floats]:
    """The model and parameters under which each series has its own random coefficients.

    The design's columns come first, and then one for each column of `effects` that is not all 0.
    """
    varying = effects.any(axis=0)
    extra = scaled_columns(design, random_columns(design)[varying], effects[:, varying])
    columns = without_random(design).columns + extra
    return CompiledModel(replace(design, columns=columns)), np.append(theta, np.ones(len(extra)))


def refuse_random(design: Design, what: str, remedy: str) -> None:
    if len(random_columns(design)):
        raise ERPMError(f"{what} is not available for a model with random coefficients. {remedy}")


def random_columns(design: Design) -> Ints:
    return np.flatnonzero([column.random for column in design.columns])
