"""Labels, attributes and networks that come by themselves, with no table of actors."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from erpm.data.alignment import places_by_id, warn_of_lost_ids
from erpm.data.frames import as_frame, is_table
from erpm.data.ids import as_labels
from erpm.data.likely_codes import Use, warn_of_codes
from erpm.data.missing import MissingCodes, without_codes
from erpm.data.networks import read_graph
from erpm.data.rows import is_group_by_individual
from erpm.data.values import as_label_series, as_series, read_levels, read_numbers
from erpm.data.wording import quote
from erpm.errors import DataError
from erpm.runtime.arrays import Floats, Ints


class Actors:
    """The actors of one partition, with whom other values are aligned.

    `role` is the name of the argument that a value came in, by which messages call a nameless one.
    """

    def __init__(self, labels: Any, na_values: Any = None, role: str = "labels") -> None:
        self._codes, self._role = MissingCodes.read(na_values), role
        self._labels = self._as_column(labels, role, "groups")
        self.index, self._has_index = (
            self._labels.index,
            isinstance(labels, pd.Series | pd.DataFrame),
        )
        self.groups, self.group_names = self._levels(self._labels, role)

    def __len__(self) -> int:
        return len(self.index)

    def _as_column(self, values: Any, role: str, use: Use) -> pd.Series:
        """Return values with gaps for the declared codes. A table's rows are read as tuples."""
        if use != "any" and is_table(values) and (table := as_frame(values)).shape[1] > 0:
            if is_group_by_individual(table):
                raise DataError(
                    f"{role} seems to have a row for each group and a column for each actor, but "
                    "needs one label for each actor. Convert it with erpm.labels()."
                )
            for _, column in table.items():
                self._levels(self._as_column(column, role, use), role)
            return pd.Series(list(table.itertuples(index=False, name=None)), index=table.index)
        what = _subject(values, role)
        column = (as_label_series if use == "groups" else as_series)(values, what)
        if len(column) == 0:
            raise DataError(f"{what} is empty.")
        name = role if what == role else values.name
        codes = self._codes.of(name if self._codes.named(role) is None else role)
        if codes is None:
            warn_of_codes(column, what, name, use=use)
        return without_codes(column, codes)

    def column(self, values: Any, role: str, use: Use = "any") -> pd.Series:
        """Return one value for each actor: by id if both sides have ids, and else by position."""
        column, what = self._as_column(values, role, use), _subject(values, role)
        places = None
        if self._has_index:
            places = places_by_id(column, as_labels(self.index), what, self.index)
        else:
            warn_of_lost_ids(column, self.index, what)
        # Attributes may cover more actors than the labels do, but another partition may not.
        if len(column) != len(self) and (places is None or use == "groups"):
            raise DataError(f"{what} has {len(column)} values, but there are {len(self)} actors.")
        if places is not None:
            return column.iloc[places]
        warn_of_lost_ids(self._labels, column.index, self._role)
        return column

    def _levels(self, column: pd.Series, role: str) -> tuple[Ints, pd.Index]:
        codes, levels = read_levels(column, _subject(column, role), column.index)
        return codes, pd.Index(list(levels), name=column.name, tupleize_cols=False)

    def levels(self, values: Any, role: str, use: Use = "levels") -> tuple[Ints, pd.Index]:
        """Return codes from 0, and the level that each stands for."""
        return self._levels(self.column(values, role, use), role)

    def numbers(self, values: Any, role: str) -> Floats:
        column = self.column(values, role)
        return read_numbers(column, _subject(column, role), column.index)

    def ids(self, actor: Any) -> pd.Index:
        """Return the ids in the order of the labels: those of `actor`, or else the index."""
        if actor is None:
            return self.index
        column = as_series(actor, "actor")
        if len(column) != len(self):
            raise DataError(f"actor has {len(column)} values, but there are {len(self)} actors.")
        ids = as_labels(column).rename("actor")
        places = places_by_id(self._labels, ids, self._role, column.index)
        return ids if places is None else ids[np.argsort(places)]

    def network(self, network: Any, actor: Any, directed: bool) -> csr_array:
        """Return a network in the order of the labels."""
        data = pd.DataFrame({"": np.full(len(self), "actor")}, self.index)
        if actor is not None:
            data["actor"] = self.ids(actor)
        column, codes = None if actor is None else "actor", self._codes.of("network")
        graph = read_graph(network, data=data, actor=column, directed=directed, na_values=codes)
        return graph.weights


def _subject(values: Any, role: str) -> str:
    name = getattr(values, "name", None)
    return quote(name) if isinstance(name, str) and name else role
