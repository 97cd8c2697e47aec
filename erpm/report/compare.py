"""The side-by-side table of a paper."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from erpm.errors import ERPMError
from erpm.fitted import FittedModel
from erpm.report import numbers
from erpm.report.comparable import check_same_data
from erpm.report.facts import (
    CONDITIONED,
    cautions,
    data_counts,
    format_likelihood,
    likelihood_figures,
)
from erpm.report.lineup import as_list, line_up, named_fits
from erpm.report.table import Cell, Table
from erpm.runtime.settings import number_between, one_of, whole_number

__all__ = ["Comparison", "compare"]

_UNCONVERGED = "†"
_Rows = list[list[Cell]]


class Comparison(Table):
    """Several fits side by side, as `erpm.compare` returns them."""

    def __init__(self, printed: pd.DataFrame, estimates: pd.DataFrame, **table: Any) -> None:
        super().__init__(**table)
        self._printed, self._estimates = printed, estimates

    def to_frame(self, *, numeric: bool = False) -> pd.DataFrame:
        """Return the table as a DataFrame.

        Parameters
        ----------
        numeric : bool, default False
            Return the unrounded estimates instead of the printed cells.

        Returns
        -------
        DataFrame
            Text with a column for each model; or, if `numeric`, a row for each model and term with
            ``coef``, ``std_err``, ``pvalue``, ``lower``, ``upper``, ``fixed`` and ``converged``.
        """
        return (self._estimates if numeric else self._printed).copy()


def estimates_frame(
    fits: Mapping[str, FittedModel], rows: Mapping[str, Mapping[str, str]], alpha: float
) -> pd.DataFrame:
    """The numbers of each model and row that `line_up` found."""
    records, columns = {}, ["coef", "std_err", "pvalue", "lower", "upper", "fixed"]
    for model, fitted in fits.items():
        figures = fitted.coefficients(alpha)[columns]
        for label, names in rows.items():
            if model in names:
                records[model, label] = [*figures.loc[names[model]], fitted.fit.converged]
    return pd.DataFrame(
        list(records.values()),
        index=pd.MultiIndex.from_tuples(records, names=["model", "term"]),
        columns=[*columns, "converged"],
    )


def _star_levels(stars: Any) -> Sequence[float]:
    if stars is None or isinstance(stars, bool):
        return numbers.STAR_LEVELS if stars else ()
    levels = stars if isinstance(stars, Iterable) and not isinstance(stars, str) else [stars]
    return sorted({number_between("Each level in stars", level, 0, 1) for level in levels})


def _cells(row: Any, uncertainty: str, levels: Sequence[float], digits: int) -> tuple[Cell, Cell]:
    """An estimate, and what goes under or beside it."""
    if row is None:
        return Cell(""), Cell("")
    if row.fixed:
        mark = "fixed" if uncertainty == "none" else ""
        return Cell(numbers.format_number(row.coef, digits), mark, True), Cell("(fixed)")
    if math.isnan(row.coef):
        return Cell("n/a", number=True), Cell(CONDITIONED)
    coef, error, lower, upper = (
        numbers.format_on_scale(value, row.std_err, digits)
        for value in (row.coef, row.std_err, row.lower, row.upper)
    )
    spread = f"({error})" if uncertainty == "se" else f"[{lower}, {upper}]"
    estimate = Cell(coef, numbers.stars(row.pvalue, levels), number=True)
    return estimate, Cell(spread if error else "(n/a)", number=True)


def _footer(fits: Mapping[str, FittedModel], likelihoods: list[dict[str, float]]) -> _Rows:
    counts = [data_counts(fitted) for fitted in fits.values()]

    def row(label: str, values: Iterable[Any], write: Callable[[Any], str]) -> list[Cell]:
        return [Cell(label), *(Cell(write(value), number=True) for value in values)]

    rows = [
        row(label, (count.get(label, "") for count in counts), str)
        for label in ("Actors", "Observations", "Waves", "Blocks", "Groups")
        if any(label in count for count in counts)
    ]
    by_likelihood = [fitted.has_likelihood for fitted in fits.values()]
    if not all(by_likelihood):
        rows.append(row("Estimator", ("ML" if one else "pseudo" for one in by_likelihood), str))
    for label in likelihoods[0] if any(by_likelihood) else ():
        values = [figures[label] for figures in likelihoods]
        if label != "MC error":
            rows.append(row(label, values, format_likelihood))
        elif any(value > 0 for value in values):
            rows.append(row("Log-likelihood MC error", values, format_likelihood))
    if not all(fitted.fit.converged for fitted in fits.values()):
        rows.append(
            row("Converged", ("yes" if f.fit.converged else "NO" for f in fits.values()), str)
        )
    return rows


def _notes_on_fits(notes: Mapping[str, list[str]], fits: Mapping[str, FittedModel]) -> list[str]:
    """Each sentence once, after the models that it concerns."""
    concerned: dict[str, list[str]] = {}
    for model, sentences in notes.items():
        for sentence in sentences:
            mark = "" if fits[model].fit.converged else _UNCONVERGED
            concerned.setdefault(sentence, []).append(model + mark)
    return [f"{', '.join(models)}: {sentence}" for sentence, models in concerned.items()]


def compare(
    models: Any,
    *more: Any,
    uncertainty: str | None = "se",
    alpha: float = 0.05,
    stars: bool | Sequence[float] = True,
    digits: int = 3,
    rename: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
    omit: Sequence[str] | None = None,
    wide: bool = False,
    title: str = "",
    notes: Sequence[str] | None = None,
    same_data: bool = True,
) -> Comparison:
    """Put several fits side by side, in the table of a paper.

    Parameters
    ----------
    models : dict or list
        Fits by the names of their columns, or a list of fits, which are then numbered.
    *more : results
        Further fits, so that ``compare(a, b)`` means ``compare([a, b])``.
    uncertainty : {"se", "ci", None}, default "se"
        Show standard errors, confidence intervals, or neither.
    alpha : float, default 0.05
        Intervals have the level 1 - `alpha`.
    stars : bool or sequence of float, default True
        The levels of p that earn a star each. True means 0.05, 0.01 and 0.001.
    digits : int, default 3
        Decimals. An estimate gets more, or an exponent, if its standard error needs them.
    rename : dict, optional
        Labels for parameters or terms. Parameters of different models with one label share a row.
    order : list of str, optional
        Parameters, terms or labels to put first. The others follow as they appear.
    omit : list of str, optional
        Parameters, terms or labels to leave out. A note lists them.
    wide : bool, default False
        Put each standard error or interval beside its estimate instead of under it.
    title : str, optional
        A line above the table.
    notes : list of str, optional
        Your own sentences under the table.
    same_data : bool, default True
        Refuse fits to different data or limits. With False they are shown, with a note that their
        log-likelihoods cannot be compared.

    Returns
    -------
    Comparison
        It prints itself, and has ``as_text``, ``as_latex``, ``as_html``, ``as_markdown``,
        ``to_docx`` and ``to_frame``.
    """
    fits = named_fits([models, *more] if more else models)
    shown = one_of("uncertainty", uncertainty or "none", ("se", "ci", "none"))
    alpha, digits = number_between("alpha", alpha, 0, 1), whole_number("digits", digits, 0)
    levels, own_notes = _star_levels(stars), as_list("notes", notes)
    rows = line_up(fits, rename, order, omit)
    remarks = []
    try:
        check_same_data(list(fits.values()))
    except ERPMError as error:
        if same_data:
            raise ERPMError(
                f"{error} To print the fits side by side all the same, pass same_data=False."
            ) from None
        remarks.append("Data or limits differ, so log-likelihoods, AIC and BIC are not comparable.")
    left_out = [label for label in line_up(fits, rename, None, None) if label not in rows]
    if left_out:
        remarks.append(f"Not shown: {', '.join(left_out)}.")

    estimates = estimates_frame(fits, rows, alpha)
    by_place = {row.Index: row for row in estimates.itertuples()}
    body: _Rows = []
    for label in rows:
        pairs = [_cells(by_place.get((model, label)), shown, levels, digits) for model in fits]
        body.append([Cell(label), *(estimate for estimate, _ in pairs)])
        if shown != "none":
            body.append([Cell(""), *(spread for _, spread in pairs)])
    likelihoods = {model: likelihood_figures(fitted) for model, fitted in fits.items()}
    footer = _footer(fits, [figures for figures, _ in likelihoods.values()])
    printed = pd.DataFrame(
        [[str(cell) for cell in row[1:]] for row in body + footer],
        index=[row[0].text for row in body + footer],
        columns=list(fits),
    )

    interval = f"{100 * (1 - alpha):g}% CI"
    legend = {"se": ["Standard errors in parentheses."], "ci": [f"{interval} in brackets."]}
    lines = legend.get(shown, []) + ([f"{numbers.star_legend(levels)}."] if levels else [])
    lines = [" ".join(lines)] if lines else []
    lines += _notes_on_fits({m: cautions(f) + likelihoods[m][1] for m, f in fits.items()}, fits)
    header = [
        Cell(name, "" if fitted.fit.converged else _UNCONVERGED) for name, fitted in fits.items()
    ]
    spanners = []
    if wide and shown != "none":
        spanners = [("", 1), *((str(cell), 2) for cell in header)]
        header = [Cell("Est."), Cell("S.e." if shown == "se" else interval)] * len(fits)
        body = [_interleaved(*pair) for pair in zip(body[::2], body[1::2], strict=True)]
        footer = [_interleaved(row, [Cell("")] * len(row)) for row in footer]
    return Comparison(
        printed,
        estimates,
        header=["", *header],
        rows=body,
        footer=footer,
        title=title or "",
        notes=lines + remarks + own_notes,
        spanners=spanners,
    )


def _interleaved(upper: list[Cell], lower: list[Cell]) -> list[Cell]:
    return [upper[0], *(cell for pair in zip(upper[1:], lower[1:], strict=True) for cell in pair)]
