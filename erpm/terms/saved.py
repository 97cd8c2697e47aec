"""The rows and variables of a loaded file, in the form that terms are built on."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.roster import ActorTable, Roster
from erpm.terms.assembly import KeptRows
from erpm.terms.design import Categorical, Design, Network, Numeric


def saved_rows(design: Design) -> KeptRows:
    """Rebuild a table, in layout order, from the attributes that the design's terms read."""
    layout = design.layout
    columns: dict[str, Any] = {}
    for variable in design.variables:
        if isinstance(variable, Numeric):
            columns[variable.name] = variable.values
        elif isinstance(variable, Categorical) and variable.name not in columns:
            levels = pd.Index(variable.levels)
            # Numbers that one term read as levels are still numbers to another.
            is_number = levels.dtype.kind in "biuf" and not variable.name.startswith("C(")
            columns[variable.name] = (
                levels.to_numpy()[variable.codes]
                if is_number
                else pd.Categorical.from_codes(variable.codes, levels)
            )
    rows = np.arange(layout.n_rows)
    table = ActorTable(pd.DataFrame(columns, index=rows))
    table.ids = layout.ids
    roster = Roster(table, rows, layout.row_blocks, rows)
    return KeptRows(layout, roster, None, {(type(v), v.name): v for v in design.variables})


def saved_relations(design: Design) -> Iterator[str]:
    """Yield the names of the saved networks and affiliation tables, without any `directed=`."""
    for variable in design.variables:
        if isinstance(variable, Network):
            yield variable.name.partition(", directed=")[0]
        elif not isinstance(variable, Numeric | Categorical):
            yield variable.name
