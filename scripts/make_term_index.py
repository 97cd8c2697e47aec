"""Write docs/term-index.md from the registry of terms."""

from pathlib import Path

import erpm

PAGE = Path(__file__).parents[1] / "docs" / "term-index.md"
INTRODUCTION = """\
<!-- Written by scripts/make_term_index.py. Change the term's description, and run that again. -->

# Term index

Each term gives every group a value, and its statistic is the sum of those values. Here s is the
size of a group, x is a column of your data, Z is a network and B is a table of affiliations. Each
pair of members counts once. [Formulas and terms](terms.md) explains the options, and
`erpm.list_terms()` returns this index as a DataFrame.
"""
HEADINGS = ["Term", "Value for a group", "Example", "In R's ERPM"]


def row(cells: list[str]) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def page() -> str:
    lines = [INTRODUCTION]
    for family, terms in erpm.list_terms().groupby("family", sort=False):
        lines += [f"## {family}\n", row(HEADINGS), "|---" * len(HEADINGS) + "|"]
        lines += [
            row([f"`{term.usage}`", term.description, f"`{term.example}`", term.in_r])
            for term in terms.itertuples()
        ]
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
