"""LaTeX tables with booktabs rules."""

import re
from collections.abc import Iterable

from erpm.errors import ERPMError, warn
from erpm.report.content import Cell, Grid, Page, printable
from erpm.report.render.latex_text import Escaper
from erpm.report.render.text import grid_width

_ROWS_PER_PAGE = 40  # a tabular cannot break across pages, so longer tables come in pieces
_WIDE = 80  # characters
_SHRINK = (
    r"\def\erpmfit{}\ifdefined\resizebox"
    r"\def\erpmfit{\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}}\fi"
    "% a wide table shrinks to fit if graphicx is loaded"
)
_PREAMBLE = [
    r"\documentclass{article}",
    r"\usepackage[margin=2cm]{geometry}",
    r"\usepackage{booktabs,graphicx}",
    r"\begin{document}",
]
_NUMBERS = re.compile(r"([-<(\[\]), .\d]|e[-+]\d|inf)+")


def _cell(cell: Cell, escape: Escaper, padding: float = 0.0) -> str:
    stars = f"^{{{cell.mark}}}" if set(cell.mark) == {"*"} else ""
    if cell.number and _NUMBERS.fullmatch(cell.text):
        source = re.sub(r"e\+?(-?)0*(\d+)", r"\\mathrm{e}{\1\2}", cell.text)
        source = "$" + source.replace("inf", r"\infty").replace("<", "{<}") + stars + "$"
    else:
        source = escape(cell.text) + (f"${stars}$" if stars else "")
    if cell.mark and not stars:
        source += rf"\textsuperscript{{{escape(cell.mark)}}}"
    return source + (rf"\kern{padding:.2f}em" if padding > 0.005 else "")


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _tabulars(grid: Grid, escape: Escaper) -> list[list[str]]:
    columns = "l" * grid.stubs + "r" * (len(grid.header) - grid.stubs)
    head = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
    if grid.spanners:
        head.append(_line(rf"\multicolumn{{{n}}}{{c}}{{{escape(t)}}}" for t, n in grid.spanners))
        head += [rf"\cmidrule(lr){{{a + 1}-{b}}}" for text, a, b in grid.spans() if text]
    head += [_line(_cell(cell, escape) for cell in grid.header), r"\midrule"]
    rows = [
        _line(_cell(cell, escape, pad) for cell, pad in zip(row, pads, strict=True))
        for row, pads in zip(grid.rows, grid.paddings(), strict=True)
    ]
    body, footer = rows[: len(grid.body)], rows[len(grid.body) :]
    pieces = [body[k : k + _ROWS_PER_PAGE] for k in range(0, len(body) or 1, _ROWS_PER_PAGE)]
    pieces[-1] += [r"\midrule", *footer] if footer else []
    opening, closing = ([_SHRINK, r"\erpmfit{%"], "}") if grid_width(grid) > _WIDE else ([], "")
    foot = [r"\bottomrule", rf"\end{{tabular}}{closing}\par"]
    return [[*opening, *head, *piece, *foot] for piece in pieces]


def _prose(paragraphs: Iterable[str], characters: int, size: str = "") -> list[str]:
    """Paragraphs in a box about as wide as a table of so many characters."""
    lines = [paragraph + r"\par" for paragraph in paragraphs]
    width = f"{max(characters, 44) / 2:g}em"
    if characters > 66:
        width = rf"\ifdim {width}>\linewidth\linewidth\else {width}\fi"
    box = [rf"\smallskip\begin{{minipage}}{{{width}}}\raggedright{size}", *lines]
    return [*box, r"\end{minipage}\par"] if lines else []


def _facts(page: Page, escape: Escaper, characters: int) -> list[str]:
    long, paired = page.arranged_facts()
    lines = _prose((f"{escape(key)}: {escape(value)}" for key, value in long), characters)
    if paired:
        rows = [_line(map(escape, row)) for row in paired]
        lines += [r"\smallskip\begin{tabular}{ll@{\qquad}ll}", *rows, r"\end{tabular}\par"]
    return [*lines, r"\smallskip"] if lines else []


def _pieces(page: Page, escape: Escaper, titled: bool) -> list[list[str]]:
    """The page in runs of lines, each of which fits on a sheet."""

    def heading(title: str) -> list[str]:
        return [rf"\textbf{{{escape(title)}}}\par\nopagebreak\smallskip"] if title else []

    characters = max(map(grid_width, page.grids), default=80)
    pieces = [heading(page.title if titled else "") + _facts(page, escape, characters)]
    for position, grid in enumerate(page.grids):
        first, *others = _tabulars(grid, escape)
        title = heading(grid.title if titled or page.title else "")
        if position > 0:
            pieces[-1].append(r"\medskip")
        pieces[-1] += title + first
        pieces += others
        pieces[-1] += _prose(map(escape, grid.notes), grid_width(grid), r"\footnotesize")
    pieces[-1] += _prose(map(escape, page.notes), characters, r"\footnotesize")
    size = [r"\footnotesize"] if characters > _WIDE else [r"\small"] if characters > 68 else []
    return [size + piece for piece in pieces]


def render(
    page: Page, caption: str | None, label: str | None, standalone: bool, unicode: bool
) -> str:
    if label is not None and not re.fullmatch(r"[\w:./+ -]+", str(label), re.ASCII):
        raise ERPMError(f"label may hold only letters, digits and : . / + - _, not {label!r}.")
    escape = Escaper(unicode)
    floating = caption is not None or label is not None
    lines = []
    for position, piece in enumerate(_pieces(page, escape, titled=not floating)):
        if not floating:
            lines += [r"\begin{center}", *piece, r"\end{center}"]
            continue
        lines += [r"\begin{table}[htbp]", r"\centering"]
        if position == 0:
            title = page.title or next((grid.title for grid in page.grids), "")
            lines.append(rf"\caption{{{escape(printable(caption or title))}}}\smallskip")
            if label is not None:
                lines.append(rf"\label{{{label}}}")
        lines += [*piece, r"\end{table}"]
    if escape.lacking:
        warn(
            f"Plain pdflatex has no font for {', '.join(map(repr, escape.lacking[:8]))}, so the "
            "table shows code points instead. Pass unicode=True to keep them as they are, and "
            "compile with XeLaTeX or LuaLaTeX, or with a font that has them.",
            UserWarning,
        )
    return "\n".join([*_PREAMBLE, *lines, r"\end{document}"] if standalone else lines) + "\n"
