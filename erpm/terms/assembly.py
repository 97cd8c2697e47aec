"""From a parsed formula and its names to a design."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.layout import Layout
from erpm.data.limits import Bounds, describe_block, with_limits
from erpm.data.panel import Panel
from erpm.data.roster import ActorTable, Roster
from erpm.data.values import describe_missing, is_missing
from erpm.data.wording import counted, first_few, plural
from erpm.errors import DataError, DataWarning, warn
from erpm.formula.expressions import Expression
from erpm.formula.names import Namespace
from erpm.formula.parser import Formula, Term
from erpm.runtime.arrays import Bools, Ints
from erpm.terms.arguments import Context
from erpm.terms.binding import BoundTerm, bind_term
from erpm.terms.columns import allowed_sizes, build_columns, check_column_count
from erpm.terms.design import Column, Design, Variable
from erpm.terms.kernels import Pairs, Past

_Wanted = list[tuple[Expression, bool]]


@dataclass(frozen=True, eq=False)
class KeptRows:
    """The rows of a model. A loaded file has no panel, only its saved variables."""

    layout: Layout
    roster: Roster
    panel: Panel | None
    saved: dict[tuple[type, str], Variable] | None = None


def build_design(
    formula: Formula, panel: Panel, namespace: Namespace, options: dict[str, Any]
) -> tuple[Design, KeptRows]:
    """Choose the rows, lay them out and build every term on them."""
    bounds = Bounds.from_options(options)
    response = None
    if formula.response is not None:
        response = Expression(formula.response.tree(), formula.response, namespace, "attribute")
    terms = [bind_term(term, namespace) for term in formula.terms]
    wanted = [vector for term in terms for vector in term.vectors]

    rows, vectors, unknown = _complete_rows(response, wanted, panel, options["missing"])
    if response is None:
        layout, roster = panel.arrange(rows)
    else:
        response.warn_of_codes(vectors[response], "groups")
        layout, roster = panel.arrange(rows, vectors[response], response.what, unknown)
    kept_rows = KeptRows(with_limits(layout, bounds), roster, panel)
    return _assemble(formula, terms, kept_rows, vectors, {}), kept_rows


def build_on(
    formula: Formula, kept_rows: KeptRows, namespace: Namespace, ready: dict[str, list[Column]]
) -> Design:
    """Build terms on rows that are already chosen. Inherited terms may be `ready`, by name."""
    terms = [
        bind_term(term, namespace)
        for term in formula.terms
        if not (term.inherited and term.name in ready)
    ]
    roster, rows = kept_rows.roster, np.sort(kept_rows.roster.kept)
    keep = roster.blocks >= 0
    nactors = _partition_sizes(roster.blocks, keep)
    advice = "These terms must use the model's own rows: fill in the values or leave them out."
    vectors = {}
    for expression, broadcast in (vector for term in terms for vector in term.vectors):
        _refuse(expression.gaps(), keep, roster.table, advice)
        vectors[expression] = expression.vector(rows, nactors, broadcast=broadcast)
    _refuse(_result_gaps(vectors, rows, len(keep)), keep, roster.table, advice)
    return _assemble(formula, terms, kept_rows, vectors, ready)


def _partition_sizes(blocks: Ints, keep: Bools) -> Ints:
    codes = pd.factorize(blocks)[0]
    return np.bincount(codes, weights=keep).astype(np.int64)[codes]


def _refuse(gaps: Iterable[tuple[str, Bools]], keep: Bools, table: ActorTable, advice: str) -> None:
    for what, missing in gaps:
        if (missing & keep).any():
            ids = None if what == table.what else table.ids
            raise DataError(f"{describe_missing(missing & keep, what, ids)}. {advice}")


def _result_gaps(
    vectors: dict[Expression, pd.Series], rows: Ints, length: int
) -> list[tuple[str, Bools]]:
    gaps = []
    for expression, values in vectors.items():
        if expression.only is None or expression.only.origin != "column":
            missing = np.zeros(length, dtype=bool)
            missing[rows] = is_missing(values, expression.what)
            gaps.append((expression.what, missing))
    return gaps


def _advice_on_gaps(missing: str, in_groups: bool) -> str:
    if missing == "model":
        return (
            "missing='model' covers only unknown groups. Fill in the values, impute them several "
            "times and join the fits with erpm.pool, or remove the rows."
        )
    if in_groups:
        return (
            "Fill in the values, or pass missing='drop' to leave those actors out, or "
            "missing='model' to keep them with their group unknown."
        )
    return "Fill in the values, or pass missing='drop'."


def _complete_rows(
    response: Expression | None, wanted: _Wanted, panel: Panel, option: str
) -> tuple[Ints, dict[Expression, pd.Series], Bools | None]:
    """Return the rows to keep, each expression evaluated on just those, and any unknown groups."""
    table = panel.table
    keep, unknown = np.ones(len(table), dtype=bool), np.zeros(len(table), dtype=bool)
    group_gaps = [] if response is None else response.gaps()
    gaps = panel.gaps() + [gap for expression, _ in wanted for gap in expression.gaps()]
    causes: dict[str, None] = {}
    while True:
        if option == "model":
            unknown = np.any([unknown, *(missing for _, missing in group_gaps)], axis=0)
        elif option == "raise":
            _refuse(group_gaps, keep, table, _advice_on_gaps(option, in_groups=True))
        if option != "drop":
            _refuse(gaps, keep, table, _advice_on_gaps(option, in_groups=False))
        else:
            gaps = group_gaps + gaps
        for what, missing in gaps:
            if (missing & keep).any():
                causes[what[0].lower() + what[1:]] = None
                keep = keep & ~missing
        if not keep.any():
            raise DataError(f"No row is left: each has a missing value in {' or '.join(causes)}.")
        rows, nactors = np.flatnonzero(keep), _partition_sizes(panel.block_keys, keep)
        groups = {} if response is None else {response: response.vector(rows, nactors)}
        vectors = {e: e.vector(rows, nactors, broadcast=broadcast) for e, broadcast in wanted}
        # A transformation can make new gaps, and center() must then do without those rows.
        gaps, group_gaps = (_result_gaps(some, rows, len(table)) for some in (vectors, groups))
        new_gaps = [gap for _, gap in gaps] + [gap & ~unknown for _, gap in group_gaps]
        if not np.any(new_gaps):
            break
    if causes:
        actors = table.ids[~keep].unique()
        warn(
            f"Dropped {counted(len(table) - len(rows), 'row')} with a missing value in "
            f"{' or '.join(causes)} ({plural(len(actors), 'actor')} {first_few(actors)}). "
            "This changes the group sizes.",
            DataWarning,
        )
    return rows, groups | vectors, unknown[rows] if unknown.any() else None


def _assemble(
    formula: Formula,
    terms: list[BoundTerm],
    kept_rows: KeptRows,
    vectors: dict[Expression, pd.Series],
    ready: dict[str, list[Column]],
) -> Design:
    kept = kept_rows.roster.kept
    if (np.diff(kept) < 0).any():
        order = np.argsort(np.argsort(kept))
        vectors = {expression: values.iloc[order] for expression, values in vectors.items()}
    context = Context(kept_rows.layout, kept_rows.roster, vectors, kept_rows.saved)
    allowed = allowed_sizes(kept_rows.layout)
    keys = {term.key for term in formula.terms}
    bound = {term.term: term for term in terms}
    columns: dict[str, Column] = {}
    for term in formula.terms:
        built = (
            build_columns(bound[term], context, allowed, keys)
            if term in bound
            else ready[term.name]
        )
        _check_history(term, built[0], kept_rows)
        for column in (replace(one, random=term.random is not None) for one in built):
            if columns.setdefault(column.name, column) is not column:
                raise term.span.error(
                    f"Two columns would be called {column.name}. Rename levels that print alike."
                )
        check_column_count(len(columns), term.span)
    response = None if formula.response is None else formula.response.name
    variables = tuple(context.variables.values())
    return Design(str(formula), response, kept_rows.layout, tuple(columns.values()), variables)


def _refuse_unknown_past(term: Term, layout: Layout) -> None:
    for block, later in pairwise(layout.blocks):
        is_read = later.series == block.series
        if is_read and layout.unknown is not None and layout.unknown[block.rows].any():
            raise DataError(
                f"{term.name} reads the groups of earlier waves, but some are unknown"
                f"{describe_block(block)}. missing='model' can then cover only the last wave: fill "
                "in the earlier groups, or remove those rows."
            )


def _check_history(term: Term, column: Column, kept_rows: KeptRows) -> None:
    factors = column.kernel.factors if isinstance(column.kernel, Pairs) else ()
    lags = [factor.lag for factor in factors if isinstance(factor, Past)]
    if lags and kept_rows.layout.blocks[0].wave_name is None:
        raise term.span.error(f"{term.name} looks at earlier waves, so the model needs wave=.")
    if lags and kept_rows.layout.groups is None and not kept_rows.layout.blocks[0].modelled:
        raise DataError(
            f"{term.name} needs the groups of the waves that condition_on= keeps as history, but "
            "the formula has no left side. Give it one, or leave out condition_on."
        )
    if lags:
        _refuse_unknown_past(term, kept_rows.layout)
    if lags and kept_rows.panel is not None:
        kept_rows.panel.require_history(term.name, any(lags), kept_rows.layout, kept_rows.roster)
