"""Plain text."""

import textwrap
from collections.abc import Iterable, Sequence

from erpm.report.content import Grid, Page, text_width

_GAP = "  "
_NARROWEST_PROSE = 78


def _justify(text: str, width: int, left: bool) -> str:
    space = " " * (width - text_width(text))
    return text + space if left else space + text


def _padded_rows(grid: Grid) -> list[list[str]]:
    return [
        [str(cell) + " " * int(pad) for cell, pad in zip(row, pads, strict=True)]
        for row, pads in zip(grid.rows, grid.paddings(monospace=True), strict=True)
    ]


def _column_widths(grid: Grid) -> list[int]:
    rows = [[str(cell) for cell in grid.header], *_padded_rows(grid)]
    widths = [max(map(text_width, column)) for column in zip(*rows, strict=True)]
    for text, start, stop in grid.spans():
        room = sum(widths[start:stop]) + len(_GAP) * (stop - start - 1)
        widths[start] += max(text_width(text) - room, 0)
    return widths


def grid_width(grid: Grid) -> int:
    """The characters across a table."""
    widths = _column_widths(grid)
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _wrap(paragraphs: Iterable[str], width: int, indent: str = "") -> list[str]:
    wrapper = textwrap.TextWrapper(
        max(width, _NARROWEST_PROSE),
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line for paragraph in paragraphs for line in wrapper.wrap(paragraph)]


def _grid_lines(grid: Grid, width: int) -> list[str]:
    widths = _column_widths(grid)
    if widths:
        widths[max(grid.stubs - 1, 0)] += width - grid_width(grid)

    def line(cells: Sequence[str]) -> str:
        return _GAP.join(_justify(cell, widths[k], k < grid.stubs) for k, cell in enumerate(cells))

    lines = [grid.title, "=" * width] if grid.title else ["=" * width]
    if grid.spanners:
        rooms = [(text, sum(widths[a:b]) + len(_GAP) * (b - a - 1)) for text, a, b in grid.spans()]
        centred = [text.center(room - text_width(text) + len(text)) for text, room in rooms]
        lines += [_GAP.join(centred), _GAP.join(("-" if t else " ") * room for t, room in rooms)]
    rows = [line(row) for row in _padded_rows(grid)]
    lines += [line([str(cell) for cell in grid.header]), "-" * width, *rows[: len(grid.body)]]
    if grid.footer:
        lines += ["-" * width, *rows[len(grid.body) :]]
    return [*lines, "=" * width, *_wrap(grid.notes, width)]


def _paired_facts(rows: Sequence[tuple[str, str, str, str]]) -> list[str]:
    keyed = [[a + ":", b, c + ":" if c else "", d] for a, b, c, d in rows]
    widths = [max(map(text_width, column)) for column in zip(*keyed, strict=True)]
    return [
        "{}  {}    {}  {}".format(*(_justify(text, widths[k], True) for k, text in enumerate(row)))
        for row in keyed
    ]


def render(page: Page) -> str:
    long, paired = page.arranged_facts()
    facts = _paired_facts(paired)
    width = max([*map(grid_width, page.grids), *map(text_width, [page.title, *facts])])
    lines = [page.title, "=" * width] if page.title else []
    lines += _wrap([f"{key}: {value}" for key, value in long], width, "    ") + facts
    for position, grid in enumerate(page.grids):
        drawn = _grid_lines(grid, width if position == 0 else grid_width(grid))
        if position > 0 or (lines and grid.title):
            lines.append("")
        lines += drawn[1:] if lines[-1:] == drawn[:1] else drawn
    return "\n".join(line.rstrip() for line in lines + _wrap(page.notes, width))
