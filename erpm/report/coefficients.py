"""The table of one set of coefficients, from a frame like that of `wald_frame`."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from erpm.report.numbers import (
    format_fixed,
    format_number,
    format_on_scale,
    format_pvalue,
    star_legend,
    stars,
)
from erpm.report.table import Cell, Table

CONDITIONED = "(conditioned on)"  # stands where a term has no estimate
EXPONENTIATED = (
    "Estimates and intervals are exponentiated, so 1 means no effect. Standard errors are by the "
    "delta method, and tests are those of the original coefficients."
)


def exponentiated(frame: pd.DataFrame) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        raised = {name: np.exp(frame[name].astype(float)) for name in ("coef", "lower", "upper")}
    return frame.assign(**raised, std_err=raised["coef"] * frame["std_err"])


def scale_of(row: Any, exponentiate: bool) -> dict[str, float]:
    """The scale that sets each figure's decimals. A factor near 0 needs more of them."""
    names = ("coef", "std_err", "lower", "upper")
    if not exponentiate or not 0 < row["coef"] < math.inf:
        return dict.fromkeys(names, row["std_err"])
    return {name: min(row["std_err"], row[name]) for name in names}


def coefficient_table(
    frame: pd.DataFrame,
    alpha: float,
    *,
    exponentiate: bool = False,
    heading: str = "coef",
    notes: Sequence[str] = (),
) -> Table:
    """Show the figures that the frame has."""

    def on_scale(figure: str) -> Callable[[Any], Cell]:
        return lambda row: Cell(
            format_on_scale(row[figure], scale_of(row, exponentiate)[figure]), number=True
        )

    def plain(figure: str, write: Callable[[float], str]) -> Callable[[Any], Cell]:
        return lambda row: Cell(write(row[figure]), number=True)

    letter = "t" if "df" in frame else "z"
    # Each heading, with how its cell is made from a row of the frame.
    columns: list[tuple[str, Callable[[Any], Cell]]] = [
        (f"exp({heading})" if exponentiate else heading, on_scale("coef")),
        ("std err", on_scale("std_err")),
        (letter, plain("z", lambda value: format_fixed(value, 2))),
        (f"P>|{letter}|", lambda row: Cell(format_pvalue(row.pvalue), stars(row.pvalue), True)),
        (f"[{alpha / 2:g}", on_scale("lower")),
        (f"{1 - alpha / 2:g}]", on_scale("upper")),
    ]
    if "fmi" in frame:
        columns.append(("missing info", plain("fmi", lambda value: format_fixed(value, 2))))
    if "mcse" in frame and (frame["mcse"] > 0).any() and not exponentiate:
        columns.append(("MC err", plain("mcse", format_number)))
    rows = []
    for name, row in (exponentiated(frame) if exponentiate else frame).iterrows():
        if row.get("fixed", False):
            cells = [Cell(format_number(row["coef"]), number=True), Cell("(fixed)")]
        elif math.isnan(row["coef"]):
            cells = [Cell("n/a", number=True), Cell(CONDITIONED)]
        else:
            cells = [write(row) for _, write in columns]
        rows.append([name, *cells, *[None] * (len(columns) - len(cells))])
    legend = [star_legend(), *([EXPONENTIATED] if exponentiate else []), *notes]
    return Table(["", *(title for title, _ in columns)], rows, notes=legend)
