"""The side-by-side table of a paper."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from erpm.errors import ERPMError
from erpm.fitted import FittedModel, Model
from erpm.report import numbers
from erpm.report.bridging import GOOD_AIC_ERROR, aligned_loglikes, has_comparable_likelihood
from erpm.report.coefficients import CONDITIONED, EXPONENTIATED, scale_of
from erpm.report.comparable import check_same_models
from erpm.report.entry import Entry
from erpm.report.facts import (
    HEAVY_TAPER,
    USUAL_FACTS,
    format_likelihood,
    likelihood_figures,
    likelihood_row,
)
from erpm.report.frame import PrintedFrame
from erpm.report.lineup import as_list, estimates_frame, line_up, named_entries
from erpm.report.table import Cell, Table, as_cell
from erpm.runtime.settings import number_between, one_of, one_or_several, whole_number

__all__ = ["Comparison", "compare"]

_UNCONVERGED = "†"
_Rows = list[list[Cell]]
_Likelihoods = dict[str, tuple[dict[str, float], list[str]]]  # by model: figures, and notes on them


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
            In ``to_csv`` of the text, an apostrophe keeps a name such as ``=x`` or ``+ Age`` from
            being run as a formula by a spreadsheet.
        """
        return (self._estimates if numeric else self._printed).copy()


def _star_levels(stars: Any) -> Sequence[float]:
    if stars is None or isinstance(stars, bool):
        return numbers.STAR_LEVELS if stars else ()
    levels = one_or_several(stars)
    return sorted({number_between("Each level in stars", level, 0, 1) for level in levels})


def _cells(
    row: Any, uncertainty: str, levels: Sequence[float], digits: int, exponentiate: bool
) -> tuple[Cell, Cell]:
    """An estimate, and what goes under or beside it."""
    if row is None:
        return Cell(""), Cell("")
    if row["fixed"]:
        mark = "fixed" if uncertainty == "none" else ""
        return Cell(numbers.format_number(row["coef"], digits), mark, True), Cell("(fixed)")
    if math.isnan(row["coef"]):
        return Cell("n/a", number=True), Cell(CONDITIONED)
    texts = {
        name: numbers.format_on_scale(row[name], scale, digits)
        for name, scale in scale_of(row, exponentiate).items()
    }
    inside = {
        "z": numbers.format_fixed(row["z"], 2),
        "p": numbers.format_pvalue(row["pvalue"], max(digits, 3)),
    }.get(uncertainty, texts["std_err"])
    spread = f"[{texts['lower']}, {texts['upper']}]" if uncertainty == "ci" else f"({inside})"
    estimate = Cell(texts["coef"], numbers.stars(row["pvalue"], levels), number=True)
    return estimate, Cell(spread if inside else "(n/a)", number=True)


def _likelihoods(fits: Mapping[str, FittedModel], same_data: bool) -> _Likelihoods:
    """The log-likelihoods, AIC and BIC of all fits in one table."""
    if not any(fitted.has_likelihood for fitted in fits.values()):
        return {}
    sound = {m: f for m, f in fits.items() if f.fit.converged and has_comparable_likelihood(f)}
    found: _Likelihoods = {
        model: (likelihood_row(fitted, None), [HEAVY_TAPER])
        for model, fitted in fits.items()
        if fitted.is_heavily_tapered
    }
    try:
        aligned = aligned_loglikes(list(sound.values())) if same_data else None
    except ERPMError:
        aligned = None  # the fit at fault says why in its own note
    if aligned is not None:
        loglikes, error = aligned
        advice = (
            "" if error <= GOOD_AIC_ERROR else " Do not choose a model by a smaller difference."
        )
        note = (
            "Log-likelihoods are linked by paths between the fits, and differences in AIC or BIC "
            f"have a Monte Carlo error of up to {numbers.format_fixed(error, 2)}.{advice}"
        )
        for (model, fitted), loglike in zip(sound.items(), loglikes, strict=True):
            found[model] = likelihood_row(fitted, loglike), [note]
    return {
        model: found.get(model) or likelihood_figures(fitted, model in sound or "auto")
        for model, fitted in fits.items()
    }


def _rows_of(
    columns: Sequence[Mapping[str, Any]], write: Callable[[Any], str], usual: Mapping[str, str]
) -> _Rows:
    """A row for each key, in an order that keeps each column's own where it can."""
    labels: list[str] = []
    for column in columns:
        place = len(labels)
        for label in reversed(list(column)):
            if label in labels:
                place = labels.index(label)
            else:
                labels.insert(place, label)
    return [
        [Cell(label)]
        + [
            Cell(write(column[label]) if label in column else usual.get(label, ""), number=True)
            for column in columns
        ]
        for label in labels
    ]


def _footer(entries: Mapping[str, Entry], likelihoods: _Likelihoods, ranked: bool) -> _Rows:
    every = list(entries.values())
    figures = [{**likelihoods.get(m, ({}, []))[0], **e.figures} for m, e in entries.items()]
    simulated = any(own.get("MC error", 0) > 0 for own in figures)
    names = {"MC error": "Log-likelihood MC error" if simulated else ""}
    figures = [{names.get(k, k): v for k, v in own.items() if names.get(k, k)} for own in figures]
    scores = pd.Series([entry.score for entry in every])
    verdicts: list[dict[str, str]] = [{} for _ in every]
    if ranked and scores.count() > 1:
        for place, rank in scores.rank(ascending=False, method="min").dropna().items():
            verdicts[place]["Rank"] = f"{rank:.0f}"
    if not all(entry.converged for entry in every):
        for verdict, entry in zip(verdicts, every, strict=True):
            verdict["Converged"] = "yes" if entry.converged else "NO"
    return [
        *_rows_of([entry.counts for entry in every], str, {}),
        *_rows_of([entry.settings for entry in every], str, USUAL_FACTS),
        *_rows_of(figures, format_likelihood, {}),
        *_rows_of(verdicts, str, {}),
    ]


def _own_rows(add_rows: Any, models: Sequence[str]) -> _Rows:
    if add_rows is not None and not isinstance(add_rows, Mapping):
        raise ERPMError(
            "add_rows must be a dict from each row's label to its cells, such as "
            "{'Controls': ['no', 'yes']}."
        )
    rows = []
    for label, values in (add_rows or {}).items():
        if isinstance(values, Mapping):
            cells = {str(model): value for model, value in values.items()}
            for stranger in (model for model in cells if model not in models):
                raise ERPMError(
                    f"The row {label!r} of add_rows names {stranger!r}, which is not among the "
                    f"models: {', '.join(models)}."
                )
            values = [cells.get(model) for model in models]
        values = list(values) if pd.api.types.is_list_like(values) else [values]
        if len(values) != len(models):
            raise ERPMError(
                f"The row {label!r} of add_rows needs a cell for each model: {len(models)}, and "
                f"not {len(values)}. Use None for an empty one."
            )
        rows.append([as_cell(str(label)), *map(as_cell, values)])
    return rows


def _notes_on_fits(entries: Mapping[str, Entry], likelihoods: _Likelihoods) -> list[str]:
    """Each sentence once, after the models that it concerns."""
    concerned: dict[str, list[str]] = {}
    for model, entry in entries.items():
        for sentence in [*entry.notes, *likelihoods.get(model, ({}, []))[1]]:
            mark = "" if entry.converged else _UNCONVERGED
            concerned.setdefault(sentence, []).append(model + mark)
    return [f"{', '.join(models)}: {sentence}" for sentence, models in concerned.items()]


def _are_comparable(entries: Iterable[Entry], required: bool) -> bool:
    data = [entry.data for entry in entries]
    models = [one for one in data if isinstance(one, Model)]
    try:
        if len(models) < len(data) and len(set(data)) > 1:
            raise ERPMError(
                "These results cannot be compared, because they model different data, or hold out "
                "different parts of them."
            )
        check_same_models(models)
    except ERPMError as error:
        if required:
            raise ERPMError(
                f"{error} To print the fits side by side all the same, pass same_data=False."
            ) from None
        return False
    return True


def _uncertainty_names(shown: str, alpha: float, entries: Iterable[Entry]) -> tuple[str, str]:
    """Its heading in a wide table, and the sentence that explains it."""
    letters = {"t" if "df" in entry.coefficients else "z" for entry in entries}
    letter, interval = " or ".join(sorted(letters, reverse=True)), f"{100 * (1 - alpha):g}% CI"
    return {
        "se": ("S.e.", "Standard errors in parentheses."),
        "ci": (interval, f"{interval} in brackets."),
        "z": (letter, f"{letter} statistics in parentheses."),
        "p": ("p", "p-values in parentheses."),
        "none": ("", ""),
    }[shown]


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
    exponentiate: bool = False,
    add_rows: Mapping[str, Any] | None = None,
) -> Comparison:
    """Put several fits side by side, in the table of a paper.

    Parameters
    ----------
    models : dict or list
        Fits by the names of their columns, or a list of fits, which are then numbered. Pooled
        results, posteriors and block models are accepted too.
    *more : results
        Further fits, so that ``compare(a, b)`` means ``compare([a, b])``.
    uncertainty : {"se", "ci", "z", "p", None}, default "se"
        Show standard errors, confidence intervals, test statistics, p-values, or none of them.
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
    exponentiate : bool, default False
        Show ``exp(coef)``: for a plain pair term, an odds ratio. Marginal effects stay as they are.
    add_rows : dict, optional
        Your own rows under the estimates, such as ``{"Controls": ["no", "yes"]}``. The cells of a
        row are a list with one for each model, or a dict by the models' names.

    Returns
    -------
    Comparison
        It prints itself, and has ``as_text``, ``as_latex``, ``as_html``, ``as_markdown``,
        ``to_docx`` and ``to_frame``.
    """
    shown = one_of("uncertainty", uncertainty or "none", ("se", "ci", "z", "p", "none"))
    alpha, digits = number_between("alpha", alpha, 0, 1), whole_number("digits", digits, 0)
    entries = named_entries([models, *more] if more else models, alpha)
    levels, own_notes = _star_levels(stars), as_list("notes", notes)
    rows, own_rows = line_up(entries, rename, order, omit), _own_rows(add_rows, list(entries))
    comparable, remarks = _are_comparable(entries.values(), same_data), []
    if not comparable:
        remarks.append("Data or limits differ, so log-likelihoods, AIC and BIC are not comparable.")
    left_out = [label for label in line_up(entries, rename, None, None) if label not in rows]
    if left_out:
        remarks.append(f"Not shown: {', '.join(left_out)}.")

    estimates = estimates_frame(entries, rows, exponentiate)
    by_place = estimates.to_dict("index")
    as_ratios = [model for model, entry in entries.items() if exponentiate and entry.on_log_scale]
    body: _Rows = []
    for label in rows:
        pairs = [
            _cells(by_place.get((model, label)), shown, levels, digits, model in as_ratios)
            for model in entries
        ]
        body.append([Cell(label), *(estimate for estimate, _ in pairs)])
        if shown != "none":
            body.append([Cell(""), *(spread for _, spread in pairs)])
    fits = {model: entry.fitted for model, entry in entries.items() if entry.fitted is not None}
    likelihoods = _likelihoods(fits, comparable)
    footer = own_rows + _footer(entries, likelihoods, comparable)
    printed = PrintedFrame(
        [[str(cell) for cell in row[1:]] for row in body + footer],
        index=[row[0].text for row in body + footer],
        columns=list(entries),
    )

    heading, explanation = _uncertainty_names(shown, alpha, entries.values())
    legend = [explanation] if explanation else []
    if levels and estimates["pvalue"].notna().any():
        legend.append(f"{numbers.star_legend(levels)}.")
    if as_ratios:
        legend.append(EXPONENTIATED)
    if exponentiate and (as_given := [model for model in entries if model not in as_ratios]):
        legend.append(f"Not exponentiated: {', '.join(as_given)}.")
    lines = [" ".join(legend)] if legend and rows else []
    lines += _notes_on_fits(entries, likelihoods)
    header = [Cell(m, "" if entry.converged else _UNCONVERGED) for m, entry in entries.items()]
    if not rows:  # block models have only figures of fit
        body, footer, wide = footer, [], False
    spanners = []
    if wide and shown != "none":
        spanners = [("", 1), *((str(cell), 2) for cell in header)]
        header = [Cell("Est."), Cell(heading)] * len(entries)
        body = [_interleaved(*pair) for pair in zip(body[::2], body[1::2], strict=True)]
        footer = [_interleaved(row, [Cell("")] * len(row)) for row in footer]
    return Comparison(
        printed,
        estimates.drop(columns="z"),
        header=["", *header],
        rows=body,
        footer=footer,
        title=title or "",
        notes=lines + remarks + own_notes,
        spanners=spanners,
    )


def _interleaved(upper: list[Cell], lower: list[Cell]) -> list[Cell]:
    return [upper[0], *(cell for pair in zip(upper[1:], lower[1:], strict=True) for cell in pair)]
