"""HTML with inline styles, which notebooks keep and word processors paste."""

import html
from collections.abc import Iterable

from erpm.report.content import Cell, Grid, Page

_TABLE = "border-collapse:collapse;margin:0.4em 0;table-layout:auto;"
_HEAVY, _LIGHT = "2px solid", "1px solid"


def escape(text: str) -> str:
    # Notebooks look for mathematics inside one text node, so each delimiter gets its own.
    safe = html.escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
    return safe.encode("ascii", "xmlcharrefreplace").decode()


def _content(cell: Cell, padding: float = 0.0) -> str:
    mark = f'<sup style="line-height:0">{escape(cell.mark)}</sup>' if cell.mark else ""
    space = f'<span style="margin-left:{padding:.2f}em"></span>' if padding > 0.005 else ""
    return escape(cell.text) + mark + space


def _tag(name: str, content: str, align: str, style: str = "", attributes: str = "") -> str:
    style = f"padding:0.15em 0.6em;text-align:{align};{style}"
    return f'<{name}{attributes} style="{style}">{content}</{name}>'


def _tr(cells: Iterable[str], style: str = "") -> str:
    return f'<tr style="background:none;{style}">{"".join(cells)}</tr>'


def _prose(text: str, style: str) -> str:
    return f'<p style="margin:0.2em 0;max-width:50em;{style}">{escape(text)}</p>'


def _notes(notes: Iterable[str]) -> list[str]:
    return [_prose(note, "font-size:0.9em") for note in notes]


def _grid_lines(grid: Grid) -> list[str]:
    aligns = ["left" if column < grid.stubs else "right" for column in range(len(grid.header))]
    lines = [_prose(grid.title, "font-weight:bold")] if grid.title else []
    rules = f"border-top:{_HEAVY};border-bottom:{_HEAVY};font-variant-numeric:tabular-nums"
    lines += [f'<table style="{_TABLE}{rules}">', "<thead>"]
    if grid.spanners:
        spans = [(escape(text), f' colspan="{count}"') for text, count in grid.spanners]
        lines.append(_tr(_tag("th", text, "center", attributes=span) for text, span in spans))
    headings = (
        _tag("th", _content(cell), align, attributes=' scope="col"')
        for cell, align in zip(grid.header, aligns, strict=True)
    )
    lines += [_tr(headings, f"border-bottom:{_LIGHT}"), "</thead>", "<tbody>"]
    for position, (row, pads) in enumerate(zip(grid.rows, grid.paddings(), strict=True)):
        cells = (
            _tag("td", _content(cell, pad), align, "white-space:nowrap" if cell.number else "")
            for cell, pad, align in zip(row, pads, aligns, strict=True)
        )
        lines.append(_tr(cells, f"border-top:{_LIGHT}" if position == len(grid.body) else ""))
    return [*lines, "</tbody>", "</table>", *_notes(grid.notes)]


def _fact_lines(page: Page) -> list[str]:
    def fact(key: str, value: str, attributes: str = "") -> str:
        heading = _tag("th", escape(key), "left", "vertical-align:top", ' scope="row"')
        return heading + _tag("td", escape(value), "left", "max-width:40em", attributes)

    long, paired = page.arranged_facts()
    rows = [_tr([fact(key, value, ' colspan="3"')]) for key, value in long]
    rows += [_tr([fact(*row[:2]), fact(*row[2:])]) for row in paired]
    return [f'<table style="{_TABLE}">', *rows, "</table>"] if rows else []


def render(page: Page) -> str:
    lines = ['<div class="erpm tex2jax_ignore mathjax_ignore" style="overflow-x:auto">']
    if page.title:
        lines.append(_prose(page.title, "font-weight:bold;font-size:1.1em"))
    lines += _fact_lines(page)
    for grid in page.grids:
        lines += _grid_lines(grid)
    return "\n".join([*lines, *_notes(page.notes), "</div>"])
