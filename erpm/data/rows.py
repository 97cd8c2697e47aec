"""Signs that the rows of a table without ids are not one for each actor."""

import re

import numpy as np
import pandas as pd

from erpm.data.frames import tidy_name
from erpm.data.values import MEMBERS_ADVICE, distinct
from erpm.data.wording import counted, quote
from erpm.errors import DataError, DataWarning, warn
from erpm.runtime.arrays import Ints

_ID_NAME = re.compile(
    r"p?id|((actor|person|individual|respondent|participant|subject|student|pupil|user)[ _.]?id)"
)
_PERSON_NAME = re.compile(
    r"(full[ _.]?)?name|e?mail|actor|person|individual|respondent|participant|subject|student|pupil"
)
_MEMBER_NAME = re.compile(r"members|member[ _.]?2")
_SAMPLED_GROUPS = 2000  # systematic doubling shows in the first groups as well as in all
_FEWEST_ACTORS = 4  # among fewer, equal rows can be chance
_SAMPLED_ROWS = 20


def warn_of_doubled_rows(frame: pd.DataFrame, rows: Ints, groups: Ints) -> None:
    """Warn if actors seem to have several of these rows. No two partitions share a group."""
    sampled = groups < _SAMPLED_GROUPS
    rows, groups, columns = rows[sampled], groups[sampled], {}
    is_even = np.gcd.reduce(np.bincount(groups)) > 1
    for number, name in enumerate(frame.columns):
        is_id = bool(_ID_NAME.fullmatch(tidy_name(name).casefold()))
        if not (is_id or is_even):
            continue
        try:
            columns[name] = codes = distinct(frame.iloc[rows, number])[0] + 1
        except DataError:
            continue
        if is_id and _repeats_members(codes[codes > 0], groups[codes > 0]):
            return _warn(f"The column {quote(name)} repeats ids within groups", name)
        # Two members may well share a name, but not every one of them.
        if _PERSON_NAME.fullmatch(tidy_name(name).casefold()) and _all_recur(codes, groups):
            return _warn(f"The column {quote(name)} has every value several times", name)
    if is_even and columns:
        _check_equal_rows(pd.DataFrame(dict(enumerate(columns.values()))), list(columns), groups)


def _count_pairs(codes: Ints, groups: Ints) -> int:
    return len(pd.unique(groups.astype(np.int64) * (codes.max(initial=0) + 1) + codes))


def _repeats_members(codes: Ints, groups: Ints) -> bool:
    """Tell whether a column repeats within groups, without being an id of the groups."""
    return len(pd.unique(groups)) < _count_pairs(codes, groups) < len(codes)


def _all_recur(codes: Ints, groups: Ints) -> bool:
    copies = pd.DataFrame({"code": codes, "group": groups}).value_counts(sort=False)
    is_even = copies.min() == copies.max() > 1 and len(copies) >= _FEWEST_ACTORS
    return bool(is_even and _repeats_members(codes, groups))


def _check_equal_rows(codes: pd.DataFrame, names: list[object], groups: Ints) -> None:
    """Warn if every row comes k times, and not just because quotas of a few categories are met."""
    copies = codes.assign(group=groups).value_counts(sort=False)
    times = int(np.gcd.reduce(copies.to_numpy()))
    if times < 2 or len(copies) < _FEWEST_ACTORS:
        return
    rows = copies.index.to_frame(index=False)
    groups = rows.pop("group").to_numpy()
    sizes = np.bincount(groups)
    personal = {
        name: column.nunique()
        for name, (_, column) in zip(names, rows.items(), strict=True)
        if _count_pairs(column.to_numpy(), groups) > len(sizes)
    }
    name = max(personal, key=personal.__getitem__, default=None)
    # With few values, such as two sexes, pairs of equal rows are what small groups look like.
    if name is not None and personal[name] > max(sizes.max(), _FEWEST_ACTORS - 1):
        unique = name if personal[name] == len(rows) else None
        _warn(f"Every row of the data comes {counted(times, 'time')}", unique)


def _warn(finding: str, column: object) -> None:
    option = "actor= with a column of ids" if column is None else f"actor={quote(column)}"
    warn(
        f"{finding}, as after a merge, and each row counts as another actor. Remove the copies "
        f"with drop_duplicates(), or pass wave= if they are repeated observations. Pass {option} "
        "to have the ids checked, or name the index if the rows are different actors.",
        DataWarning,
    )


def is_group_by_individual(table: pd.DataFrame) -> bool:
    """Recognise zeros and ones with a row for each group, after any column of their names."""
    if table.shape[1] <= max(len(table), 2):
        return False
    numbers = table if table.iloc[:, 0].isin([0, 1]).all() else table.iloc[:, 1:]
    if any(dtype.kind not in "biuf" for dtype in numbers.dtypes):
        return False
    cells = numbers.to_numpy(dtype=float, na_value=0)
    return bool(np.isin(cells, (0, 1)).all() and cells.sum(axis=1).max() > 1)


def _why_rows_are_groups(frame: pd.DataFrame) -> str | None:
    for name, column in frame.iloc[:_SAMPLED_ROWS].items():
        holds_lists = column.dtype == object and all(
            isinstance(cell, list | set | frozenset | np.ndarray) for cell in column
        )
        if holds_lists or _MEMBER_NAME.fullmatch(tidy_name(name).casefold()):
            return f"the column {quote(name)} seems to hold members"
    return "the columns seem to be the actors" if is_group_by_individual(frame) else None


def warn_of_rows_as_groups(frame: pd.DataFrame) -> None:
    """Warn, of a table in which every actor is alone, if its rows seem to be the groups."""
    if (reason := _why_rows_are_groups(frame)) is not None:
        warn(
            f"Every row is alone in its group, and {reason}. The data need one row for each "
            f"actor. {MEMBERS_ADVICE}",
            DataWarning,
        )
