"""The nodes of a labelled network against the ids of the data, and what to say if they differ."""

import re
from typing import NoReturn

import numpy as np
import pandas as pd

from erpm.data.ids import MISSING, IdMatcher, id_key
from erpm.data.roster import Roster, Split
from erpm.data.scopes import Scoping
from erpm.data.spreadsheets import wrong_encoding
from erpm.data.values import MISSING_MARKS, appearance, trim
from erpm.data.wording import counted, first_few, quote
from erpm.errors import DataError, DataWarning, warn
from erpm.runtime.arrays import Ints

_EXAMPLES = 100  # unknown ids to look through for a cause


def find_nodes(labels: pd.Index, what: str, roster: Roster, lists_everyone: bool) -> Ints:
    """Return each node's actor. A graph or a matrix `lists_everyone`, and an edge list need not."""
    matcher = roster.table.matcher
    actors = matcher.find(labels)
    if len(labels) and (actors < 0).all():
        refuse_strangers(labels, what, roster)
    if (actors < 0).any():
        _check_first_number(labels, actors, what, matcher, lists_everyone)
    return actors


def _check_first_number(
    labels: pd.Index, actors: Ints, what: str, matcher: IdMatcher, lists_everyone: bool
) -> None:
    """Notice nodes numbered from 0 against ids from 1, or the reverse: all but one would match."""
    strays = {id_key(label) for label in labels[actors < 0][:_EXAMPLES]}
    if len(strays) > 1 or not isinstance(stray := strays.pop(), int | float):
        return
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce").to_numpy(dtype=float)
    if stray == numbers.min() == 0:
        first, shift = 0, 1
    elif stray == numbers.max() and numbers.min() >= 1 and matcher.find_one(0) >= 0:
        first, shift = 1, -1
    else:
        return
    shifted = matcher.find(pd.Index(numbers + shift))
    if (shifted < 0).any():
        return
    message = (
        f"{what} seems to be numbered from {first}, but the data's ids are numbered from "
        f"{first + shift}, so each tie would go to the wrong actors. Relabel its nodes with the "
        "ids."
    )
    if lists_everyone and len(np.unique(shifted)) == len(matcher):
        raise DataError(message)
    warn(f"{message} If {quote(stray)} is no actor, remove it from the network.", DataWarning)


def _likely_cause(unknown: pd.Index, roster: Roster) -> str:
    ids, examples = roster.table.matcher.labels, unknown[:_EXAMPLES]
    if not any(isinstance(label, str) for label in examples):
        return ""
    looks = {appearance(label): label for label in ids}
    for label in examples:
        if (other := looks.get(appearance(label), label)) != label:
            return f" Is {quote(label)} the same as {quote(other)}?"
    for label in examples:
        parts = re.split(r"\s*[;,|]\s*", str(label))
        if len(parts) > 1 and all(roster.table.matcher.find_one(part) >= 0 for part in parts):
            return (
                f" {quote(label)} seems to list several: give each a column, as with "
                ".str.split(expand=True), and read those with erpm.edges."
            )
        if trim(str(label)).casefold() in MISSING_MARKS:
            return f" If {quote(label)} stands for nobody, pass na_values=[{quote(label)}]."
    fault = wrong_encoding(examples) or wrong_encoding(ids[: 100 * _EXAMPLES])
    return f" {fault}" if fault else ""


def refuse_strangers(unknown: pd.Index, what: str, roster: Roster) -> NoReturn:
    table = roster.table
    advice = _likely_cause(unknown, roster)
    column, _ = table.likely_id_column(unknown, roster.distinct_blocks)
    if column is not None and column != table.actor:
        advice = f" They seem to be in the column {quote(column)}: pass actor={quote(column)}."
    elif not advice and unknown[:2].tolist() == [0, 1]:
        advice = " Its nodes are only numbered from 0: relabel them with the ids."
    raise DataError(
        f"{what} has no tie between actors of the data: it names {first_few(unknown, 3)}, and the "
        f"data's ids are {first_few(table.matcher.labels, 3)}."
        f"{advice or ' Use the same ids in both, and name their column with actor=.'}"
    )


def warn_of_strangers(ties: int, unknown: pd.Index, what: str, roster: Roster) -> None:
    warn(
        f"{what} has {counted(ties, 'tie')} with actors who are not in the data "
        f"({first_few(unknown)}). Those ties are dropped.{_likely_cause(unknown, roster)}",
        DataWarning,
    )


def warn_of_absentees(scoping: Scoping, scopes: Ints, actors: Ints, what: str) -> None:
    roster = scoping.roster
    _, rows = scoping.rows_of(scopes[actors >= 0], actors[actors >= 0])
    absent = roster.table.ids[np.setdiff1d(roster.needed, rows)].unique()
    if len(absent):
        warn(
            f"{what} has no row for {counted(len(absent), 'actor')} ({first_few(absent)}), who "
            "are taken to have no ties.",
            DataWarning,
        )


def scope_codes(split: Split, column: pd.Series, what: str) -> Ints:
    """Match a network's own wave or by column with the data's."""
    codes = split.matcher.find(column)
    if (codes == MISSING).any():
        raise DataError(f"{what} has rows with no value of {quote(split.column)}. Fill them in.")
    if len(codes) and (codes < 0).all():
        raise DataError(
            f"{what} has a column {quote(split.column)}, but none of its values "
            f"({first_few(column.unique(), 3)}) is in the data "
            f"({first_few(split.matcher.labels, 3)})."
        )
    _warn_of_stray_levels(split, column[codes < 0].unique(), codes, what)
    return codes


def _warn_of_stray_levels(split: Split, strays: np.ndarray, codes: Ints, what: str) -> None:
    """Rows for other waves or blocks are usual after subsetting, but may also be misspelt."""
    looks, used = set(map(appearance, strays)), set(pd.unique(codes))
    wanting = [
        label
        for code, label in enumerate(split.matcher.labels if looks else ())
        if code not in used or appearance(label) in looks
    ]
    if wanting:
        warn(
            f"{what} has {counted(int((codes < 0).sum()), 'row')} with a value of "
            f"{quote(split.column)} that is not in the data ({first_few(strays)}). Those rows are "
            f"dropped. If they belong to {first_few(wanting)}, spell them alike.",
            DataWarning,
        )
