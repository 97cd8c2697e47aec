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
    if is_even and columns:
        _check_equal_rows(pd.DataFrame(dict(enumerate(columns.values()))), list(columns), groups)


def _count_pairs(codes: Ints, groups: Ints) -> int:
    return len(pd.unique(groups.astype(np.int64) * (codes.max(initial=0) + 1) + codes))


def _repeats_members(codes: Ints, groups: Ints) -> bool:
    """Tell whether a column repeats within groups, without being an id of the groups."""
    return len(pd.unique(groups)) < _count_pairs(codes, groups) < len(codes)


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


def warn_of_rows_as_groups(frame: pd.DataFrame) -> None:
    """Warn, of a table in which every actor is alone, if it has a column of lists of members."""
    for name, column in frame.iloc[:_SAMPLED_ROWS].items():
        is_listing = tidy_name(name).casefold() == "members" or (
            column.dtype == object
            and all(isinstance(cell, list | set | frozenset | np.ndarray) for cell in column)
        )
        if is_listing:
            warn(
                f"Every row is alone in its group, and the column {quote(name)} holds lists. The "
                f"data need one row for each actor. {MEMBERS_ADVICE}",
                DataWarning,
            )
            return
