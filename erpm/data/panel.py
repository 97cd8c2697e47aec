"""From the actor table to a layout: ids, waves, blocks and observed groups."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.ids import MISSING, IdMatcher, as_labels, natural_key, unpadded_key
from erpm.data.labels import number_within_blocks
from erpm.data.layout import Block, Layout
from erpm.data.limits import describe_block, no_limits, strata_column, with_strata
from erpm.data.missing import MissingCodes
from erpm.data.roster import ActorTable, Roster, Split, has_repeats, option_column
from erpm.data.rows import warn_of_doubled_rows, warn_of_rows_as_groups
from erpm.data.values import (
    appearance,
    check_not_members,
    first_appearance,
    is_missing,
    read_codes,
)
from erpm.data.waves import ORDER_ADVICE, WaveOrder, category_ranks, order_waves
from erpm.data.wording import counted, first_few, quote
from erpm.errors import DataError, DataWarning, warn
from erpm.runtime.arrays import Bools, Ints
from erpm.runtime.settings import whole_number


class Panel:
    """The table's rows with their series and waves, before any is dropped."""

    def __init__(self, frame: pd.DataFrame, options: dict[str, Any]) -> None:
        named = [options[name] for name in ("wave", "by") if options[name] is not None]
        columns = {
            name: option_column(frame, name, options[name])
            for name in ("wave", "by")
            if options[name] is not None
        }
        if len(named) == 2 and named[0] == named[1]:
            raise DataError(f"wave= and by= both name {quote(named[0])}. Use one of them.")
        codes = MissingCodes.read(options.get("na_values"))
        self.table = ActorTable(frame, options["actor"], tuple(named), codes)
        self.condition_on = whole_number("condition_on", options["condition_on"], 0, DataError)
        if self.condition_on and "wave" not in columns:
            raise DataError("condition_on= counts waves, so it needs wave= too.")

        self._fix_counts = options.get("fix_counts")
        self._strata: pd.Series | None = None
        if self._fix_counts is not None:
            self._strata = self._own_rows(strata_column(frame, self._fix_counts), self._fix_counts)

        self.by: Split | None = None
        self.wave: Split | None = None
        self._waves = WaveOrder([0])
        self.series: Ints = np.zeros(len(self.table), dtype=np.int64)
        self.steps: Ints = self.series
        if "by" in columns:
            self._read_blocks(options["by"], self._own_rows(columns["by"], options["by"]))
        if "wave" in columns:
            self._read_waves(options["wave"], self._own_rows(columns["wave"], options["wave"]))
        n_steps = 1 if self.wave is None else len(self.wave.matcher)
        self.block_keys: Ints = self.series * n_steps + self.steps
        if n_steps > 1 and not self.table.may_be_row_numbers:
            self._match_ids_between_waves()

    def _own_rows(self, column: pd.Series, name: Any) -> pd.Series:
        """Return a column that an option names, without empty rows and declared codes."""
        column = self.table.without_codes(column.iloc[self.table.positions], name)
        self.table.warn_of_codes(column, f"The column {quote(name)}", name)
        return column

    def _match_ids_between_waves(self) -> None:
        """Join ids that differ only in padding, and point out those that differ only in case."""
        table = self.table
        if table.ids.dtype.kind in "iuf":
            return
        first_spellings = self._alike_in_other_waves(unpadded_key)
        if (first_spellings != np.arange(len(first_spellings))).any():
            codes = table.matcher.codes
            labels = as_labels([*table.matcher.labels, None])
            ids = labels[np.where(codes < 0, -1, first_spellings[np.maximum(codes, 0)])]
            table.respell_ids(ids.rename(table.ids.name))
        first_spellings = self._alike_in_other_waves(lambda id_: unpadded_key(appearance(id_)))
        others = np.flatnonzero(first_spellings != np.arange(len(first_spellings)))
        if len(others):
            first, second = (
                table.matcher.labels[k] for k in (first_spellings[others[0]], others[0])
            )
            warn(
                f"{table.what} has {quote(first)} in some waves and {quote(second)} in others, "
                f"and in all {counted(len(others), 'id')} with such a twin. They differ only in "
                "case or spaces, and are read as different actors. If they are the same, spell "
                "them alike.",
                DataWarning,
            )

    def _alike_in_other_waves(self, key: Callable[[Any], Any]) -> Ints:
        """Return for each id the first with an equal key, unless the two ever meet in a wave."""
        matcher = self.table.matcher
        numbers: dict[Any, int] = {}
        own = np.arange(len(matcher))
        firsts = np.array([numbers.setdefault(key(id_), k) for k, id_ in enumerate(matcher.labels)])
        if len(numbers) == len(matcher):
            return own
        known = matcher.codes >= 0
        rows = pd.DataFrame({"block": self.block_keys[known], "id": matcher.codes[known]})
        rows = rows.drop_duplicates().assign(first=lambda rows: firsts[rows["id"]])
        meeting = rows.loc[rows.duplicated(["block", "first"]), "first"]
        return np.where(np.isin(firsts, meeting), own, firsts)

    def _read_blocks(self, name: Any, column: pd.Series) -> None:
        what = f"The column {quote(name)}"
        matcher = IdMatcher(column, what, merge=False)
        read_codes(column[matcher.codes >= 0], what)  # for its warnings
        labels = matcher.labels
        keys: list[Any] = category_ranks(column, labels) or [
            (natural_key(label), str(label)) for label in labels
        ]
        order = sorted(range(len(keys)), key=keys.__getitem__)
        is_sure = order == sorted(order) or category_ranks(column, labels) is not None
        self.by = Split("by", name, matcher, order, is_sure)
        self.series = _ranks(order, matcher.codes)

    def _read_waves(self, name: Any, column: pd.Series) -> None:
        what = f"The wave column {quote(name)}"
        matcher = IdMatcher(column, what, merge=False)
        read_codes(column[matcher.codes >= 0], what)  # for its warnings
        self._waves = waves = order_waves(column, matcher.labels, what)
        is_sure = waves.is_known and not waves.is_doubtful
        self.wave = Split("wave", name, matcher, waves.order, is_sure)
        self.steps = _ranks(waves.order, matcher.codes)
        if self.condition_on:
            self._require_order()

    def _require_order(self) -> None:
        if self.wave is None:
            return
        name, waves = quote(self.wave.column), self.wave.matcher.labels
        if not self._waves.is_known:
            raise DataError(
                f"The order in time of the waves in {name} ({first_few(waves)}) cannot be told. "
                f"{ORDER_ADVICE}"
            )
        if self._waves.is_doubtful:
            listed = first_few((waves[code] for code in self._waves.order), len(waves))
            warn(
                f"The waves in {name} are taken in the order {listed}, which is a guess: such "
                f"names start again with each year or day. {ORDER_ADVICE}",
                DataWarning,
            )

    def gaps(self) -> list[tuple[str, Bools]]:
        """Return the rows that lack an id, a wave, a block or a stratum, for each such column."""
        gaps = [
            (f"The column {quote(split.column)}", split.matcher.codes == MISSING)
            for split in (self.by, self.wave)
            if split is not None
        ]
        if self._strata is not None:
            what = f"The column {quote(self._fix_counts)}"
            gaps.append((what, is_missing(self._strata, what)))
        if not self.table.may_be_row_numbers:
            gaps.insert(0, (self.table.what, self.table.matcher.codes == MISSING))
        return gaps

    def arrange(
        self,
        rows: Ints,
        labels: pd.Series | None = None,
        what: str = "",
        unknown: Bools | None = None,
    ) -> tuple[Layout, Roster]:
        """Lay out these rows of the table, with their group labels, under no limits yet.

        For now, each actor whose group is `unknown` is alone.
        """
        order = np.argsort(self.block_keys[rows], kind="stable")
        kept = rows[order]
        starts = np.flatnonzero(np.diff(self.block_keys[kept], prepend=-1))
        blocks = self._blocks(kept, starts)
        sizes = np.diff(starts, append=len(kept))
        numbers = np.repeat(np.arange(len(blocks)), sizes)
        ids = self.table.ids[kept]
        groups = names = None
        unknown = None if unknown is None else unknown[order]
        if labels is not None:
            codes, names = _read_groups(labels.iloc[order], what, ids, self.series[kept], unknown)
            groups = number_within_blocks(codes, numbers)
            self._check_rows(kept, first_appearance(numbers * len(kept) + groups))
        layout = Layout(
            blocks=blocks,
            positions=self.table.positions[kept],
            n_given=self.table.n_given,
            n_dropped=len(self.table) - len(kept),
            ids=ids,
            actors=self._actors(kept, blocks, numbers),
            groups=groups,
            group_names=names,
            unknown=unknown,
            index=self.table.given_index,
        )
        if self._strata is not None:
            layout = with_strata(layout, self._strata.iloc[kept], self._fix_counts)
        table_blocks = np.full(len(self.table), -1, dtype=np.int64)
        table_blocks[kept] = numbers
        needed = kept[np.repeat([block.modelled for block in blocks], sizes)]
        return layout, Roster(self.table, kept, table_blocks, needed, self.wave, self.by)

    def _check_rows(self, kept: Ints, groups: Ints) -> None:
        if groups.max() + 1 == len(kept):
            warn_of_rows_as_groups(self.table.frame)
        elif self.table.may_be_row_numbers:
            warn_of_doubled_rows(self.table.frame, kept, groups)

    def _blocks(self, kept: Ints, starts: Ints) -> tuple[Block, ...]:
        blocks: list[Block] = []
        earlier = 0
        for start, stop in zip(starts.tolist(), [*starts[1:].tolist(), len(kept)], strict=True):
            row = kept[start]
            series = int(self.series[row])
            earlier = earlier + 1 if blocks and blocks[-1].series == series else 0
            blocks.append(
                Block(
                    start,
                    stop,
                    no_limits(stop - start),
                    modelled=earlier >= self.condition_on,
                    series=series,
                    step=int(self.steps[row]),
                    by_name=_level_name(self.by, row),
                    wave_name=_level_name(self.wave, row),
                )
            )
        if not any(block.modelled for block in blocks):
            raise DataError(f"condition_on={self.condition_on} leaves no wave to model. Lower it.")
        return tuple(blocks)

    def _actors(self, kept: Ints, blocks: tuple[Block, ...], numbers: Ints) -> Ints:
        table = self.table
        if not table.has_ids:
            return np.arange(len(kept), dtype=np.int32)
        codes = table.matcher.codes[kept]
        keys = numbers * len(table.matcher) + codes
        if has_repeats(keys):
            if table.may_be_row_numbers:
                table.has_ids = False
                return np.arange(len(kept), dtype=np.int32)
            row = int(np.argmax(pd.Index(keys).duplicated()))
            sentences = [
                f"{table.what} repeats the id {quote(table.ids[kept[row]])}"
                f"{describe_block(blocks[numbers[row]])}. Give each actor one row."
            ]
            if self.wave is None or self.by is None:
                sentences.append(
                    "If rows are repeated observations or separate classes, pass wave= or by=."
                )
            if table.actor is None:
                sentences.append("If the index does not hold ids, pass actor=.")
            raise DataError(" ".join(sentences))
        return pd.factorize(self.series[kept] * len(table.matcher) + codes)[0].astype(np.int32)

    def require_history(self, term: str, lagged: bool, layout: Layout, roster: Roster) -> None:
        """Check that actors can be followed from wave to wave, as this term needs."""
        self._require_order()
        table = self.table
        several = len({block.step for block in layout.blocks}) > 1
        if several and table.may_be_row_numbers and not has_repeats(layout.actors):
            column, _ = table.likely_id_column(None, roster.distinct_blocks)
            table.refuse_row_numbers(f"{term} follows actors from wave to wave", column)
        if not has_repeats(layout.actors) and len(layout.blocks) > layout.blocks[-1].series + 1:
            firsts = first_few(layout.ids[block.start] for block in layout.blocks)
            warn(
                f"No actor is in two waves, so {term} is always 0. The waves start with the ids "
                f"{firsts}: if they are the same people, give them the same ids in every wave.",
                DataWarning,
            )
        skips = [
            block
            for previous, block in pairwise(layout.blocks)
            if block.series == previous.series and block.step > previous.step + 1
        ]
        if skips and lagged:
            warn(
                f"For {counted(len(skips), 'partition')}, first{describe_block(skips[0])}, the "
                f"wave before has no rows, so everyone counts as absent from it in {term}. If "
                "each block has its own dates, number the waves within each block.",
                DataWarning,
            )


def _read_groups(
    labels: pd.Series, what: str, ids: pd.Index, series: Ints, unknown: Bools | None
) -> tuple[Ints, pd.Index]:
    """Return each row's group as a code, and as the user wrote it."""
    check_not_members(labels, what)
    if unknown is None:
        return read_codes(labels, what, ids, series)[0], as_labels(labels)
    if unknown.all():
        raise DataError(f"{what} is missing in every row, so no group is known.")
    codes, known = len(labels) + np.arange(len(labels)), ~unknown
    codes[known] = read_codes(labels[known], what, ids[known], series[known])[0]
    return codes, as_labels(np.where(unknown, np.array(None), labels.to_numpy(dtype=object)))


def _ranks(order: list[int], codes: Ints) -> Ints:
    ranks = np.append(np.argsort(order), 0).astype(np.int64)
    return ranks[np.maximum(codes, -1)]


def _level_name(split: Split | None, row: int) -> str | None:
    if split is None:
        return None
    level = split.matcher.labels[split.matcher.codes[row]]
    if isinstance(level, float) and level.is_integer():
        level = int(level)
    return str(level).removesuffix(" 00:00:00")
