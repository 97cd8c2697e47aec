"""Word files, through python-docx."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

from erpm.report.content import Cell, Grid, Page, Row, text_width
from erpm.report.files import replacing

_POINTS, _SMALLEST_POINTS = 10, 8
_MARGIN_POINTS = 11  # of a cell, both sides together
_TEXT_WIDTH_POINTS = 468
_HEAVY, _LIGHT = 10, 4  # rules, in eighths of a point


def _element(tag: str, **attributes: object) -> Any:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    return OxmlElement(f"w:{tag}", {qn(f"w:{k}"): str(value) for k, value in attributes.items()})


def _rule(boxes: Iterable[Any], side: str, weight: int) -> None:
    for box in boxes:
        properties = box._tc.get_or_add_tcPr()
        borders = properties.first_child_found_in("w:tcBorders")
        if borders is None:
            properties.append(borders := _element("tcBorders"))
        borders.append(_element(side, val="single", sz=weight, color="000000"))


def _fill(box: Any, cell: Cell, align: str, padding: float = 0.0, size: int = _POINTS) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    paragraph = box.paragraphs[0]
    paragraph.alignment = getattr(WD_ALIGN_PARAGRAPH, align)
    paragraph.paragraph_format.right_indent = Pt(padding * size)
    paragraph.add_run(cell.text)
    if cell.mark:
        paragraph.add_run(cell.mark).font.superscript = True
    for run in paragraph.runs if size != _POINTS else ():
        run.font.size = Pt(size)


def _type_size(widths: list[float]) -> int:
    room = _TEXT_WIDTH_POINTS - _MARGIN_POINTS * len(widths)
    return max(min(int(room / sum(widths)), _POINTS), _SMALLEST_POINTS)


def _add_table(document: Any, rows: Sequence[Row], widths: list[float], stubs: int) -> list[Any]:
    """Add an empty table, narrowing its label columns if it would not fit, and return its cells."""
    from docx.shared import Pt

    points = [width * _type_size(widths) + _MARGIN_POINTS for width in widths]
    excess = sum(points) - _TEXT_WIDTH_POINTS
    if excess > 0 and stubs:
        widest = points.index(max(points[:stubs]))
        points[widest] = max(points[widest] - excess, min(points[widest], 80))
    table = document.add_table(len(rows), len(widths))
    table.autofit = False
    boxes = [row.cells for row in table.rows]
    for position, column in enumerate(table.columns):
        column.width = Pt(points[position])
        for row in boxes:
            row[position].width = column.width
    return boxes


def _ems(cell: Cell) -> float:
    """Room enough also in a wider substitute font: a number must never wrap."""
    letters = text_width(cell.text)
    return letters * (0.58 if cell.number else 0.54) + 0.4 * len(cell.mark) + 0.4


def _add_grid(document: Any, grid: Grid) -> None:
    rows = [grid.header, *grid.rows]
    pads = [[0.0] * len(grid.header), *grid.paddings()]
    widths = [
        max(_ems(row[column]) + pad[column] for row, pad in zip(rows, pads, strict=True))
        for column in range(len(grid.header))
    ]
    boxes = _add_table(document, [(), *rows] if grid.spanners else rows, widths, grid.stubs)
    for text, start, stop in grid.spans():
        _fill(
            boxes[0][start].merge(boxes[0][stop - 1]), Cell(text), "CENTER", size=_type_size(widths)
        )
    _rule([boxes[0][start] for _, start, _ in grid.spans()] or boxes[0], "top", _HEAVY)
    for row in document.tables[-1].rows[: 1 + bool(grid.spanners)]:
        row._tr.get_or_add_trPr().append(_element("tblHeader"))  # repeats on each page
    boxes = boxes[bool(grid.spanners) :]
    for row_boxes, row, pad in zip(boxes, rows, pads, strict=True):
        for column, cell in enumerate(row):
            align = "LEFT" if column < grid.stubs else "RIGHT"
            _fill(row_boxes[column], cell, align, pad[column], _type_size(widths))
    for position in {0, len(grid.body)} - {len(boxes) - 1}:
        _rule(boxes[position], "bottom", _LIGHT)
    _rule(boxes[-1], "bottom", _HEAVY)


def _add_facts(document: Any, page: Page) -> None:
    long, paired = page.arranged_facts()
    for key, value in long:
        document.add_paragraph(f"{key}: {value}")
    if paired:
        rows = [tuple(map(Cell, row)) for row in paired]
        widths = [max(map(_ems, column)) for column in zip(*rows, strict=True)]
        for boxes, row in zip(_add_table(document, rows, widths, 4), rows, strict=True):
            for box, cell in zip(boxes, row, strict=True):
                _fill(box, cell, "LEFT", size=_type_size(widths))


def write(page: Page, path: str | os.PathLike[str]) -> None:
    try:
        import docx
    except ImportError as error:
        raise ImportError("Word files need python-docx: pip install 'erpm[docx]'.") from error
    from docx.shared import Pt

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    section, style = document.sections[0], document.styles["Normal"]
    section.left_margin = section.right_margin = Pt(72)
    style.font.name, style.font.size = "Times New Roman", Pt(_POINTS)
    style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(1.5)
    style.paragraph_format.line_spacing = 1

    def add_heading(text: str) -> None:
        paragraph = document.add_paragraph()
        paragraph.paragraph_format.keep_with_next = True
        paragraph.add_run(text).bold = True

    def add_notes(notes: Iterable[str]) -> None:
        for note in notes:
            document.add_paragraph().add_run(note).font.size = Pt(_POINTS - 1)

    if page.title:
        add_heading(page.title)
    _add_facts(document, page)
    for grid in page.grids:
        if grid.title or document.tables:  # Word joins tables with no paragraph between them
            add_heading(grid.title)
        _add_grid(document, grid)
        add_notes(grid.notes)
    add_notes(page.notes)
    with replacing(path) as file:
        document.save(file)
