"""Directives that write tables from the code: `term-index` and `kernel-index`."""

import inspect

import pandas as pd
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from sphinx.util.typing import ExtensionMetadata

import erpm
from erpm.terms import kernels

_HEADINGS = {
    "usage": "Term",
    "description": "Value for a group",
    "example": "Example",
    "in_r": "In R's ERPM",
    "kind": "Kind",
    "keys": "Keys",
    "value": "Value",
}


def _cell(column: str, text: str) -> nodes.Node:
    if column in ("usage", "example", "kind"):
        return nodes.paragraph("", "", nodes.literal(text=text))
    pieces = [
        nodes.literal(text=piece) if number % 2 else nodes.Text(piece)
        for number, piece in enumerate(text.split("`"))
    ]
    return nodes.paragraph("", "", *pieces)


def _row(cells: list[nodes.Node]) -> nodes.row:
    return nodes.row("", *(nodes.entry("", cell) for cell in cells))


def _table(terms: pd.DataFrame) -> nodes.table:
    group = nodes.tgroup(cols=terms.shape[1])
    group += [nodes.colspec(colwidth=1) for _ in terms]
    group += nodes.thead("", _row([nodes.paragraph(text=_HEADINGS[name]) for name in terms]))
    rows = [_row([_cell(*item) for item in row.items()]) for _, row in terms.iterrows()]
    group += nodes.tbody("", *rows)
    return nodes.table("", group, classes=["colwidths-auto"])


class TermIndex(SphinxDirective):
    """The terms of one family; or, with the argument `R`, those that R's ERPM also has."""

    required_arguments = 1
    final_argument_whitespace = True

    def run(self) -> list[nodes.Node]:
        terms, (wanted,) = erpm.list_terms(), self.arguments
        if wanted == "R":
            terms = terms.loc[terms["in_r"] != "", ["in_r", "usage"]]
        else:
            terms = terms.loc[terms["family"] == wanted, ["usage", "description", "example"]]
        if terms.empty:
            raise self.error(f"There is no family of terms called {wanted!r}.")
        return [_table(terms)]


class KernelIndex(SphinxDirective):
    """The saved form of each family below the class that the argument names."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        rows = [
            (
                kind,
                ", ".join(f"`{key}`" for key in family.saved_fields()),
                (inspect.getdoc(family) or "").partition("\n\n")[0],
            )
            for kind, family in kernels.families(getattr(kernels, self.arguments[0])).items()
        ]
        return [_table(pd.DataFrame(sorted(rows), columns=["kind", "keys", "value"]))]


def setup(app: Sphinx) -> ExtensionMetadata:
    app.add_directive("term-index", TermIndex)
    app.add_directive("kernel-index", KernelIndex)
    return {"parallel_read_safe": True}
