"""The summary of one fit."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from erpm.fitted import FittedModel
from erpm.report.facts import (
    CONDITIONED,
    cautions,
    data_counts,
    format_likelihood,
    likelihood_figures,
)
from erpm.report.numbers import (
    format_fixed,
    format_number,
    format_on_scale,
    format_pvalue,
    star_legend,
    stars,
)
from erpm.report.table import Cell, Summary, Table
from erpm.runtime.settings import number_between


def _bounds(pairs: Iterable[tuple[int, int, int]]) -> str:
    """Describe inclusive limits, given as (least, most, actors) for each partition."""
    leasts, mosts, actors = zip(*pairs, strict=True)
    least, most = max(leasts), max(mosts)
    if mosts == actors:
        return "any" if least == 1 else f"{least} or more"
    return str(least) if least == most else f"{least} to {most}"


def _support(fitted: FittedModel) -> dict[str, str]:
    layout = fitted.design.layout
    if layout.strata is not None:
        column = str(fitted.model.specification.options["fix_counts"])
        return {"Sizes allowed": "as observed", "Counts fixed by": column}
    blocks = [(block.limits, block.size) for block in layout.modelled_blocks]
    if blocks[0][0].sizes is not None:
        return {"Sizes allowed": "as observed"}
    facts = {"Sizes allowed": _bounds((b.min_size, b.max_size, n) for b, n in blocks)}
    if any(b.min_groups > -(-n // b.max_size) or b.max_groups < n // b.min_size for b, n in blocks):
        facts["Groups allowed"] = _bounds((b.min_groups, b.max_groups, n) for b, n in blocks)
    return facts


def _coefficients(fitted: FittedModel, alpha: float) -> Table:
    def on_scale(figure: str) -> Callable[[Any], Cell]:
        return lambda row: Cell(format_on_scale(row[figure], row["std_err"]), number=True)

    # Each heading, with how its cell is made from a row of `FittedModel.coefficients`.
    columns: list[tuple[str, Callable[[Any], Cell]]] = [
        ("coef", on_scale("coef")),
        ("std err", on_scale("std_err")),
        ("z", lambda row: Cell(format_fixed(row["z"], 2), number=True)),
        ("P>|z|", lambda row: Cell(format_pvalue(row["pvalue"]), stars(row["pvalue"]), True)),
        (f"[{alpha / 2:g}", on_scale("lower")),
        (f"{1 - alpha / 2:g}]", on_scale("upper")),
    ]
    if (fitted.fit.mcse > 0).any():
        columns.append(("MC err", lambda row: Cell(format_number(row["mcse"]), number=True)))
    rows = []
    for name, row in fitted.coefficients(alpha).iterrows():
        if row["fixed"]:
            cells = [Cell(format_number(row["coef"]), number=True), Cell("(fixed)")]
        elif math.isnan(row["coef"]):
            cells = [Cell("n/a", number=True), Cell(CONDITIONED)]
        else:
            cells = [write(row) for _, write in columns]
        rows.append([name, *cells, *[None] * (len(columns) - len(cells))])
    return Table(["", *(heading for heading, _ in columns)], rows, notes=[star_legend()])


def summarize(fitted: FittedModel, alpha: float = 0.05) -> Summary:
    """Describe a fit, with intervals that miss the truth with probability `alpha`."""
    alpha = number_between("alpha", alpha, 0, 1)
    design, fit = fitted.design, fitted.fit
    figures, unavailable = likelihood_figures(fitted)
    error = figures.pop("MC error")
    likelihood = {name: format_likelihood(value) for name, value in figures.items()}
    if error > 0:
        likelihood["Log-likelihood"] += f" (MC err {format_number(error, 2)})"
    facts = {
        "Formula": " ".join(design.formula.split()),
        **data_counts(fitted),
        **_support(fitted),
        "Method": fit.method,
        "Converged": "yes" if fit.converged else "NO",
        **(likelihood if fitted.has_likelihood else {}),
    }
    if fit.method not in ("exact", "pseudo"):
        largest = fitted.labelled(fit.convergence_ratios).abs().max()
        facts["Max. conv. ratio"] = format_fixed(largest) or "n/a"
    if fit.method != "exact":
        facts["Seed"] = fit.seed
    notes = cautions(fitted) + unavailable
    history = sorted({block.step for block in design.layout.blocks if not block.modelled})
    if history:
        waves = "wave serves" if len(history) == 1 else f"{len(history)} waves serve"
        notes.append(f"The first {waves} only as history.")
    return Summary(
        "Exponential Random Partition Model", facts, [_coefficients(fitted, alpha)], notes
    )
