"""What a model has read from its data, for people to check before they fit it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from erpm.data.layout import Block, Layout, rows_of
from erpm.data.wording import quote
from erpm.fitted import Model
from erpm.report.facts import row_counts, shortened
from erpm.report.table import Cell, Summary, Table
from erpm.runtime.arrays import Bools, Floats, Ints
from erpm.terms.design import Affiliations, Categorical, Network, Numeric

_MOST_LEVELS = 8  # of an attribute, that are listed


class _Rows:
    """The rows of a layout, with the groups that are known."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.blocks = layout, layout.row_blocks
        self.modelled: Bools = np.array([block.modelled for block in layout.blocks])[self.blocks]
        self.groups: Ints = np.full(layout.n_rows, -1)  # no two partitions share a number
        if layout.groups is not None:
            self.groups = np.array([b.start for b in layout.blocks])[self.blocks] + layout.groups
        if layout.unknown is not None:
            self.groups[layout.unknown] = -1

    def sizes(self, rows: Any) -> Ints:
        groups = self.groups[rows]
        return np.unique(groups[groups >= 0], return_counts=True)[1]


def describe(model: Model) -> Summary:
    design, specification = model.design, model.specification
    rows = _Rows(design.layout)
    facts: dict[str, Any] = {"Formula": " ".join(design.formula.split()), **row_counts(model)}
    if len(sizes := rows.sizes(rows.modelled)):
        facts |= {"Groups": len(sizes), "Group sizes": _span(sizes)}
        facts |= {"Mean size": f"{sizes.mean():.2f}", "Groups of one": int((sizes == 1).sum())}
    if design.layout.unknown is not None:
        facts["Group unknown"] = int(design.layout.unknown[rows.modelled].sum())
    if design.layout.n_dropped:
        facts["Rows dropped"] = design.layout.n_dropped

    def variables(*kinds: type) -> list[Any]:
        return [variable for variable in design.variables if isinstance(variable, kinds)]

    tables = [
        _waves(rows),
        _blocks(rows),
        _attributes(variables(Numeric, Categorical), rows),
        _networks(variables(Network), rows),
        _affiliations(variables(Affiliations), rows),
    ]
    forms = specification.network_forms
    notes = [f"The network {name} was read as {form}." for name, form in forms.items()]
    if design.layout.n_modelled < design.layout.n_rows:
        notes.append("Waves that serve only as history are counted in the table of waves alone.")
    notes += [f"Warning: {text}" for text in specification.warnings]
    return Summary("Data of the model", facts, [table for table in tables if table], notes)


def _number(value: float) -> str:
    return f"{value:.6g}" if value % 1 else quote(value)


def _span(values: Floats | Ints) -> str:
    if not len(values):
        return ""
    low, high = _number(values.min()), _number(values.max())
    return low if low == high else f"{low} to {high}"


def _table(header: Sequence[str], body: list[list[Any]], stubs: int = 1) -> Table | None:
    return Table(header, body, stubs=stubs) if body else None


def _partition_cells(rows: _Rows, blocks: list[Block]) -> list[Any]:
    own = rows_of(blocks)
    sizes = rows.sizes(own)
    return [len(np.unique(rows.layout.actors[own])), len(sizes) or None, _span(sizes)]


def _waves(rows: _Rows) -> Table | None:
    """List the waves in order. Few actors seen before would show that the ids do not match."""
    layout, waves = rows.layout, defaultdict(list)
    if layout.blocks[0].wave_name is None:
        return None
    for block in layout.blocks:
        waves[block.step].append(block)
    is_seen = np.ones(layout.n_rows, dtype=bool)
    is_seen[np.unique(layout.actors, return_index=True)[1]] = False

    def cells(blocks: list[Block] | None) -> list[Any]:
        if blocks is None:
            return ["...", *[None] * 5]
        modelled = {block.modelled for block in blocks}
        return [
            blocks[0].wave_name,
            *_partition_cells(rows, blocks),
            sum(int(is_seen[block.rows].sum()) for block in blocks),
            "in part" if len(modelled) > 1 else modelled.pop(),
        ]

    body = [cells(blocks) for blocks in shortened([waves[step] for step in sorted(waves)])]
    return _table(["Wave", "Actors", "Groups", "Sizes", "Seen before", "Modelled"], body)


def _blocks(rows: _Rows) -> Table | None:
    series = defaultdict(list)
    for block in rows.layout.modelled_blocks:
        if block.by_name is not None:
            series[block.series].append(block)
    body = [
        ["...", None, None, None] if own is None else [own[0].by_name, *_partition_cells(rows, own)]
        for own in shortened(list(series.values()))
    ]
    return _table(["Block", "Actors", "Groups", "Sizes"], body)


def _attributes(attributes: list[Numeric | Categorical], rows: _Rows) -> Table | None:
    body = []
    for attribute in attributes:
        if isinstance(attribute, Numeric):
            values = attribute.values[rows.modelled]
            body.append([attribute.name, "numbers", f"{_span(values)}, mean {values.mean():.4g}"])
            continue
        counts = np.bincount(attribute.codes[rows.modelled], minlength=len(attribute.levels))
        first = zip(attribute.levels[:_MOST_LEVELS], counts, strict=False)
        listed = [f"{quote(level)} ({count})" for level, count in first]
        listed += ["..."] if len(counts) > _MOST_LEVELS else []
        kind = "1 level" if len(counts) == 1 else f"{len(counts)} levels"
        body.append([attribute.name, kind, ", ".join(listed)])
    return _table(["Attribute", "Read as", "Values"], body, stubs=3)


def _networks(networks: list[Network], rows: _Rows) -> Table | None:
    body = []
    for network in networks:
        matrix = network.weights
        degrees = np.diff(matrix.indptr)
        sources = np.repeat(np.arange(len(degrees), dtype=matrix.indices.dtype), degrees)
        once = (sources < matrix.indices) & rows.modelled[sources]
        first, second = rows.groups[sources[once]], rows.groups[matrix.indices[once]]
        is_inside = (first == second)[(first >= 0) & (second >= 0)]
        share = Cell(f"{is_inside.mean():.1%}", number=True) if len(is_inside) else None
        untied = int((degrees[rows.modelled] == 0).sum())
        body.append([network.name, int(once.sum()), _span(matrix.data[once]), share, untied])
    return _table(["Network", "Ties", "Weights", "Inside groups", "Rows with no tie"], body)


def _affiliations(tables: list[Affiliations], rows: _Rows) -> Table | None:
    body = []
    for table in tables:
        cells = table.memberships[np.flatnonzero(rows.modelled)]
        without = int((np.diff(cells.indptr) == 0).sum())
        body.append([table.name, len(np.unique(cells.indices)), cells.nnz, without])
    return _table(["Table", "Affiliations", "Memberships", "Rows with none"], body)
