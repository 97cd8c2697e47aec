"""Which columns of an edge list hold its ends, its weights, and its waves and blocks."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.frames import is_unnamed_integers, matching_in_any_case, tidy_name
from erpm.data.ids import IdMatcher, as_labels
from erpm.data.roster import Split
from erpm.data.spreadsheets import describe_columns, is_nameless, wrong_separator
from erpm.data.values import is_blank, looks_numeric, to_number
from erpm.data.wording import first_few, plural, quote
from erpm.errors import DataError, DataWarning, warn

_SOURCES = ("source", "from", "ego", "sender", "src")
_TARGETS = ("target", "to", "alter", "receiver", "dst")
_PAIRED_NAMES = (("i", "j"), ("u", "v"), ("node1", "node2"), ("actor1", "actor2"))
_ID_AFFIX = re.compile(r"^id[ _.]|[ _.]?id$")
_SETTINGS = frozenset(  # of a tie, whose values may happen to be ids as well
    {"wave", "time", "period", "year", "round", "day", "block", "class", "room", "school"}
)
_PLAIN_NUMBER = re.compile(r"#|n[or]\.?|num(ber)?|serial")  # of a tie, or of an actor
_ROW_NUMBER = re.compile(
    rf"index|level_0|\.\.\.1|seq|obs|{_PLAIN_NUMBER.pattern}"
    r"|(tie|edge|link|row|line|record|pair|dyad)[ _.]?(id|n[or]|num(ber)?)?"
)
_WEIGHT_SYNONYMS = frozenset(
    {"weights", "w", "value", "strength", "count", "size", "n", "freq", "frequency"}
)
_ENOUGH_ROWS = 4  # to tell a column that counts the rows from one that happens to rise


@dataclass(frozen=True, eq=False)
class EdgeList:
    """The columns of an edge list, by what they hold."""

    source: pd.Series
    target: pd.Series
    weight: pd.Series | None
    scopes: dict[Any, pd.Series]  # by the name of the model's wave or by column
    unread: list[pd.Series]
    is_named: bool  # the ends were known by their names


def _folded(name: Any) -> str:
    return tidy_name(name).casefold()


def _end_name(name: Any) -> str:
    """Return "ego" for "Ego", "ego_id" and "EgoID"."""
    return _ID_AFFIX.sub("", _folded(name))


def names_both_ends(names: Iterable[Any]) -> bool:
    folded = set(map(_end_name, names))
    return bool(folded.intersection(_SOURCES) and folded.intersection(_TARGETS))


def has_named_ends(table: pd.DataFrame) -> bool:
    return names_both_ends([*table.columns, *table.index.names])


def _is_melted(table: pd.DataFrame) -> bool:
    """Recognise a matrix after ``melt(ignore_index=False)``, whose rows' ids are in the index."""
    has_values = table.shape[1] == 2 and _folded(table.columns[1]) in {"weight", "value"}
    return has_values and not table.index.is_unique


def index_columns(table: pd.DataFrame) -> list[pd.Series]:
    """Return the levels of the index, unless it only numbers the rows."""
    if is_unnamed_integers(table.index):
        return [table.index.to_series(name="index")] if _is_melted(table) else []
    return [
        pd.Series(table.index.get_level_values(level), table.index, name=name)
        for level, name in enumerate(table.index.names)
    ]


def split_edge_list(
    table: pd.DataFrame, what: str, known: IdMatcher | None, options: Mapping[Any, str]
) -> EdgeList:
    """Give each column its part. Known names come first, then contents, and then position.

    `options` holds the names of the model's wave and by columns, each with "wave" or "by".
    """
    if fault := wrong_separator(table):
        raise DataError(f"{what} is read as an edge list, which needs two columns. {fault}")
    levels = index_columns(table)
    columns = [*(column for _, column in table.items()), *levels]
    free = dict(enumerate(columns))  # in order of preference

    def take(name: Any) -> pd.Series | None:
        found = matching_in_any_case(name, [column.name for column in free.values()])
        return free.pop(list(free)[found[0]]) if found else None

    scopes = {name: column for name in options if (column := take(name)) is not None}
    for name, option in options.items():  # under the names that erpm.edges gives them
        if name not in scopes and (column := take(option)) is not None:
            scopes[name] = column
    weight = take("weight")
    ends = _named_ends(free, known)
    is_named = ends is not None
    ends = ends or _likeliest_ends(free, table.shape[1], known)
    if ends is None:
        raise DataError(
            f"{what} is read as an edge list, which needs two columns of actors. "
            f"{describe_columns(table)}"
        )
    source, target = (free.pop(end) for end in ends)
    unread = [
        column
        for number, column in free.items()
        if not _says_nothing(column, number >= table.shape[1], bool(options), is_named)
    ]
    return EdgeList(source, target, weight, scopes, unread, is_named)


def _id_share(column: pd.Series, known: IdMatcher | None) -> float:
    """Return the share of a column's values that can be actors."""
    if column.dtype.kind == "b":
        return 0.0
    try:
        return 1.0 if known is None else known.share_found(column)
    except DataError:  # it holds collections
        return 0.0


def _named_ends(free: dict[int, pd.Series], known: IdMatcher | None) -> tuple[int, int] | None:
    sources, targets = (
        [number for name in names for number in free if _end_name(free[number].name) == name]
        for names in (_SOURCES, _TARGETS)
    )
    numbers = {_folded(column.name).replace("_", ""): number for number, column in free.items()}
    paired = [(numbers[i], numbers[j]) for i, j in _PAIRED_NAMES if i in numbers and j in numbers]
    for pair in [*product(sources, targets), *paired]:
        # "from" and "to" may also be the dates of a tie, beside its two actors.
        if len(free) < 4 or all(_may_hold_actors(free[end], known) for end in pair):
            return pair
    return None


def _may_hold_actors(column: pd.Series, known: IdMatcher | None) -> bool:
    return column.dtype.kind not in "mM" and (not len(column) or _id_share(column, known) > 0)


def _likeliest_ends(
    free: dict[int, pd.Series], width: int, known: IdMatcher | None
) -> tuple[int, int] | None:
    """Take the first two columns that can hold actors. Those from `width` on are in the index."""
    if len(free) <= 2:
        in_order = sorted(free, key=lambda number: number < width)
        return (in_order[0], in_order[1]) if len(free) == 2 else None
    numbers = list(free)
    own, levels = [n for n in numbers if n < width], [n for n in numbers if n >= width]
    if len(own) > 2 and _folded(free[own[0]].name) in _SETTINGS and _has_ends_after(free, known):
        own = own[1:]
    if len(own) > 2 and _is_row_number(free[own[0]], [free[n] for n in own[1:3]], known):
        own = own[1:]
    levels = [number for number in levels if not _counts_rows(free[number])] or levels
    shares = {number: _id_share(free[number], known) for number in own + levels}
    likely = [number for number, share in shares.items() if share > max(shares.values()) / 4]
    # A column called "count" comes after an index of actors, although its numbers are ids too.
    if any(number >= width for number in likely):
        likely.sort(key=lambda number: _folded(free[number].name) in _WEIGHT_SYNONYMS)
    in_index = [number for number in likely if number >= width]
    if len(in_index) >= 2 and len(likely) - len(in_index) < 2:
        likely = in_index
    first, second = sorted(
        (likely if len(likely) >= 2 else own + levels)[:2], key=lambda number: number < width
    )
    names = _folded(free[first].name), _folded(free[second].name)
    return (second, first) if names[0] in _TARGETS or names[1] in _SOURCES else (first, second)


def _has_ends_after(free: dict[int, pd.Series], known: IdMatcher | None) -> bool:
    first, second = list(free.values())[1:3]
    is_weight = _folded(second.name) in _WEIGHT_SYNONYMS
    return not is_weight and min(_id_share(first, known), _id_share(second, known)) > 1 / 2


def _counts_rows(column: pd.Series) -> bool:
    if column.dtype.kind not in "iuf" or column.hasnans or not len(column):
        return False
    return column.iloc[0] in (0, 1) and bool((np.diff(column.to_numpy(dtype=float)) == 1).all())


def _is_called_row_number(column: pd.Series) -> bool:
    return is_nameless(column.name) or bool(_ROW_NUMBER.fullmatch(_folded(column.name)))


def _is_row_number(first: pd.Series, rest: list[pd.Series], known: IdMatcher | None) -> bool:
    """Tell whether the first column numbers the ties, so that the next two hold the actors."""
    if first.name in ("Unnamed: 0", ""):  # what to_csv and R's write.csv add
        return True
    if _folded(rest[1].name) in _WEIGHT_SYNONYMS or not first.is_unique:
        return False
    if _is_called_row_number(first):
        if known is None or not _PLAIN_NUMBER.fullmatch(_folded(first.name)):
            return True
        is_id = _folded(first.name) == _folded(known.name)
        return not is_id and (first.is_monotonic_increasing or _id_share(first, known) < 1)
    if not _counts_rows(first) or len(first) < _ENOUGH_ROWS:
        return False
    if known is None:  # the actors of a nomination sheet are numbered too, but recur in it
        named = IdMatcher(as_labels(pd.concat(rest).astype(object)))
        overlap = IdMatcher(rest[0]).share_found(rest[1])
        return overlap > 1 / 2 and named.share_found(first) < 1 / 2
    return _id_share(first, known) < min(_id_share(column, known) for column in rest)


def _says_nothing(column: pd.Series, in_index: bool, has_scopes: bool, is_named: bool) -> bool:
    """Tell whether a column only numbers the rows, or is empty."""
    if in_index and column.name is None:
        # Stacking a dict of edge lists leaves its keys in a level, and the row numbers in the last.
        last = column.index.get_level_values(-1)
        is_row_number = last.dtype.kind in "iu" and np.array_equal(column, last)
        return is_row_number or column.is_unique or not has_scopes
    if _folded(column.name) == "id" and not in_index and _counts_rows(column):
        return is_named  # as Gephi writes it; beside unnamed ends, it may hold the nominators
    if _is_called_row_number(column):
        try:
            if column.is_unique:
                return True
        except TypeError:
            return False
    return bool(is_blank(column.iloc[:1]).all() and is_blank(column).all())


def warn_of_header_as_tie(edges: EdgeList, what: str, known: IdMatcher) -> None:
    """Warn if the names of the two ends are themselves actors."""
    names = edges.source.name, edges.target.name
    if edges.is_named or not all(isinstance(name, str) for name in names):
        return
    are_numbers = all(to_number(name) is not None for name in names)
    if are_numbers or any(known.find_one(name) >= 0 for name in names):
        warn(
            f"{what} has the header {first_few(names)}, which looks like a tie and is not read as "
            "one. If the file has no header, read it with header=None. Otherwise name the two "
            "columns with erpm.edges(table, source=..., target=...).",
            DataWarning,
        )


def warn_of_unread(
    edges: EdgeList, what: str, known: IdMatcher, splits: tuple[Split, ...] = ()
) -> None:
    """Name the columns that play no part, with the call that would have the likeliest one read."""
    if not edges.unread:
        return
    names = ["index" if column.name is None else column.name for column in edges.unread]
    ends = quote(edges.source.name), quote(edges.target.name)
    counts = "" if edges.weight is not None else " Every row counts as a tie of weight 1."
    warn(
        f"{what} is read as ties between {ends[0]} and {ends[1]}, without its "
        f"{plural(len(names), 'column')} {first_few(names, len(names))}.{counts} Say which "
        f"columns to read, as in erpm.edges(table, {_suggested_arguments(edges, known, splits)}).",
        DataWarning,
    )


def _suggested_arguments(edges: EdgeList, known: IdMatcher, splits: tuple[Split, ...]) -> str:
    source, targets = edges.source.name, [edges.target.name]
    options = {
        split.option: edges.scopes[split.column].name
        for split in splits
        if split.column in edges.scopes
    }
    if edges.weight is not None:
        options["weight"] = edges.weight.name
    stem = _folded(edges.target.name).rstrip("0123456789")
    for column in edges.unread:
        if column.name is None or (column.dtype == object and not _is_plain(column)):
            continue
        scoped = [
            split.option
            for split in splits
            if split.option not in options and _id_share(column, split.matcher) == 1
        ]
        is_weight = _folded(column.name) in _WEIGHT_SYNONYMS
        if stem and _folded(column.name).rstrip("0123456789") == stem and not edges.is_named:
            targets.append(column.name)
        elif column.name in column.index.names and not scoped:
            if not edges.is_named and source == edges.source.name:  # a sheet, indexed by id
                source, targets = column.name, [source, *targets]
        elif scoped and not is_weight:
            options[scoped[0]] = column.name
        elif _folded(column.name) in _SETTINGS:
            continue
        elif is_weight or looks_numeric(column) or column.nunique() == 2:
            options.setdefault("weight", column.name)
        elif _id_share(column, known) > 1 / 2:
            targets.append(column.name)
    target = quote(targets[0]) if len(targets) == 1 else f"[{first_few(targets, len(targets))}]"
    others = (f"{option}={quote(name)}" for option, name in options.items())
    return ", ".join([f"source={quote(source)}", f"target={target}", *others])


def _is_plain(column: pd.Series) -> bool:
    return all(map(pd.api.types.is_scalar, column))
