"""The one table model behind every printed result."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from erpm.report.content import Cell, Grid, Page, Row, printable
from erpm.report.numbers import format_number
from erpm.report.render import html, latex, markdown, text, word

__all__ = ["Cell", "Summary", "Table", "table_from_frame"]


class Printable(ABC):
    """Something that can be written as text, LaTeX, HTML, Markdown or a Word file."""

    @abstractmethod
    def _page(self) -> Page: ...

    def as_text(self) -> str:
        """Return plain text, for a terminal or a log."""
        return text.render(self._page())

    def as_latex(
        self,
        *,
        caption: str | None = None,
        label: str | None = None,
        standalone: bool = False,
        unicode: bool = False,
    ) -> str:
        """Return LaTeX that needs only the ``booktabs`` package.

        Parameters
        ----------
        caption : str, optional
            Plain text. With a caption or a label, the result is a floating ``table``.
        label : str, optional
            The key by which the document refers to the table.
        standalone : bool, default False
            Return a whole document instead of a piece of one.
        unicode : bool, default False
            Leave all letters as they are, for XeLaTeX, LuaLaTeX or a preamble that loads their
            fonts. By default, characters that plain pdflatex lacks are written as code points,
            with a warning.

        Returns
        -------
        str
            The source.
        """
        return latex.render(self._page(), caption, label, standalone, unicode)

    def as_html(self) -> str:
        """Return an HTML fragment that carries its own styling."""
        return html.render(self._page())

    def as_markdown(self) -> str:
        """Return Markdown with pipe tables."""
        return markdown.render(self._page())

    def to_docx(self, path: str | os.PathLike[str]) -> None:
        """Write a Word file. This needs python-docx, which the extra ``erpm[docx]`` installs.

        Parameters
        ----------
        path : str or path
            The file to write or replace.
        """
        word.write(self._page(), path)

    def __str__(self) -> str:
        return self.as_text()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def as_cell(value: Any, write: Callable[[float], str] = format_number) -> Cell:
    if isinstance(value, Cell):
        return Cell(printable(value.text), printable(value.mark), value.number)
    if value is None or value is pd.NA or value is pd.NaT:
        return Cell("")
    if isinstance(value, bool | np.bool_):
        return Cell("yes" if value else "no")
    if isinstance(value, Integral) and write is format_number:
        return Cell(str(value), number=True)
    if isinstance(value, Real):
        return Cell("" if math.isnan(value) else write(float(value)), number=True)
    return Cell(printable(value))


def _row(values: Iterable[Any]) -> Row:
    return tuple(map(as_cell, values))


class Table(Printable):
    """A table of literal text and numbers.

    Parameters
    ----------
    header : iterable
        The column headings.
    rows : iterable of iterables
        The body. Entries are text, numbers, or None for an empty cell.
    footer : iterable of iterables, optional
        More rows, under a rule.
    title : str, optional
        A line above the table.
    notes : iterable of str, optional
        Sentences under the table.
    stubs : int, default 1
        How many first columns hold labels, and are set flush left.
    spanners : iterable of (str, int), optional
        Headings above the header, each with the number of columns that it covers.
    """

    def __init__(
        self,
        header: Iterable[Any],
        rows: Iterable[Iterable[Any]],
        *,
        footer: Iterable[Iterable[Any]] = (),
        title: str = "",
        notes: Iterable[str] = (),
        stubs: int = 1,
        spanners: Iterable[tuple[str, int]] = (),
    ) -> None:
        grid = Grid(
            header=_row(name if isinstance(name, Cell) else str(name) for name in header),
            body=tuple(map(_row, rows)),
            footer=tuple(map(_row, footer)),
            spanners=tuple((printable(name), count) for name, count in spanners),
            stubs=stubs,
            title=printable(title),
            notes=tuple(map(printable, notes)),
        )
        lengths = {len(row) for row in (grid.header, *grid.rows)}
        if grid.spanners:
            lengths.add(sum(count for _, count in grid.spanners))
        if len(lengths) > 1:
            raise ValueError(f"The rows of a table differ in length: {sorted(lengths)}.")
        self._grid = grid

    def _page(self) -> Page:
        return Page("", (), (self._grid,), ())


class Summary(Printable):
    """A title, facts, tables and notes about one result.

    Parameters
    ----------
    title : str
        The first line.
    facts : mapping or iterable of pairs, optional
        Names with their values, as text or numbers.
    tables : iterable of Table, optional
        The tables.
    notes : iterable of str, optional
        Sentences at the end.

    Attributes
    ----------
    title : str
        The first line.
    facts : dict
        The facts, as printed.
    tables : list of Table
        The tables, each of which can be written by itself.
    notes : list of str
        The sentences at the end. Append to it to add your own.
    """

    def __init__(
        self,
        title: str,
        facts: Mapping[str, Any] | Iterable[tuple[str, Any]] = (),
        tables: Iterable[Table] = (),
        notes: Iterable[str] = (),
    ) -> None:
        self.title = title
        self.facts = {key: str(as_cell(value)) for key, value in dict(facts).items()}
        self.tables = list(tables)
        self.notes = list(notes)

    def _page(self) -> Page:
        return Page(
            printable(self.title),
            tuple((printable(key), printable(value)) for key, value in self.facts.items()),
            tuple(table._grid for table in self.tables),
            tuple(map(printable, self.notes)),
        )


class Summarized(Printable):
    """A result that prints as its summary."""

    @abstractmethod
    def summary(self) -> Summary: ...

    def _page(self) -> Page:
        return self.summary()._page()


def table_from_frame(
    frame: pd.DataFrame,
    *,
    formats: Mapping[Hashable, Callable[[float], str]] | None = None,
    index: bool = True,
    title: str = "",
    notes: Iterable[str] = (),
) -> Table:
    """Make a table of a DataFrame, with a column of labels for each level of its index.

    Integers are written whole, missing values as empty cells, and other numbers by
    `numbers.format_number`, unless `formats` has another function for their column.
    """
    levels = range(frame.index.nlevels if index else 0)
    columns = [[as_cell(str(label)) for label in frame.index.get_level_values(k)] for k in levels]
    for position, name in enumerate(frame.columns):
        write = (formats or {}).get(name, format_number)
        columns.append([as_cell(value, write) for value in frame.iloc[:, position]])
    corner = ["" if frame.index.names[k] is None else frame.index.names[k] for k in levels]
    return Table(
        [*corner, *frame.columns],
        zip(*columns, strict=True),
        title=title,
        notes=notes,
        stubs=len(levels),
    )
