"""The directive `kernel-index`, which writes a table of saved forms from the code."""

import inspect

import pandas as pd
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from sphinx.util.typing import ExtensionMetadata

from erpm.terms import kernels


def _cell(column: str, text: str) -> nodes.Node:
    if column == "Kind":
        return nodes.paragraph("", "", nodes.literal(text=text))
    pieces = [
        nodes.literal(text=piece) if number % 2 else nodes.Text(piece)
        for number, piece in enumerate(text.split("`"))
    ]
    return nodes.paragraph("", "", *pieces)


def _row(cells: list[nodes.Node]) -> nodes.row:
    return nodes.row("", *(nodes.entry("", cell) for cell in cells))


def _table(frame: pd.DataFrame) -> nodes.table:
    group = nodes.tgroup(cols=frame.shape[1])
    group += [nodes.colspec(colwidth=1) for _ in frame]
    group += nodes.thead("", _row([nodes.paragraph(text=name) for name in frame]))
    rows = [_row([_cell(*item) for item in row.items()]) for _, row in frame.iterrows()]
    group += nodes.tbody("", *rows)
    return nodes.table("", group, classes=["colwidths-auto"])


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
        return [_table(pd.DataFrame(sorted(rows), columns=["Kind", "Keys", "Value"]))]


def setup(app: Sphinx) -> ExtensionMetadata:
    app.add_directive("kernel-index", KernelIndex)
    return {"parallel_read_safe": True}
