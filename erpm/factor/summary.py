"""The tables in the summary of a fitted factor model."""

import numpy as np
import pandas as pd

from erpm.report.numbers import format_fixed
from erpm.report.table import Cell, Table


def count_table(pmf: pd.Series) -> Table:
    rows = [(str(count), _number(chance, 3)) for count, chance in pmf[pmf >= 0.0005].items()]
    return Table(["Active factors", "Probability"], rows)


def _number(value: float, digits: int = 2, mark: str = "") -> Cell:
    return Cell(format_fixed(value, digits), mark, number=True)


def loading_table(
    loadings: pd.DataFrame,
    ends: tuple[pd.DataFrame, pd.DataFrame] | None,
    reliability: pd.Series,
    rotation: str,
) -> Table:
    clear = np.zeros(loadings.shape, bool) if ends is None else (ends[0] > 0) | (ends[1] < 0)
    marks = np.where(clear, "*", "")
    squares = loadings.to_numpy() ** 2
    rows = [
        [
            str(name),
            *(_number(value, mark=mark) for value, mark in zip(values, row_marks, strict=True)),
            _number(explained),
        ]
        for name, values, row_marks, explained in zip(
            loadings.index, loadings.to_numpy(), marks.tolist(), squares.sum(axis=1), strict=True
        )
    ]
    shares = squares.mean(axis=0)
    orientation = "varimax rotation" if rotation == "varimax" else "principal axes"
    return Table(
        ["Item", *loadings.columns, "Communality"],
        rows,
        footer=[
            ["Share of variance", *map(_number, shares), _number(shares.sum())],
            ["Reliability of scores", *map(_number, reliability), None],
        ],
        title=f"Standardised loadings, {orientation}",
        notes=[] if ends is None else ["* The 95% credible interval leaves out zero."],
    )
