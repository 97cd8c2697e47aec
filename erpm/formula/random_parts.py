"""The parts of a formula whose coefficients vary between blocks: ``(same(sex) | room)``."""

import re
from dataclasses import dataclass

from erpm.formula.source import Span, characters_and_quotes

_QUOTED_NAME = re.compile(r"""(?:Q\(\s*)?(["'])(.*)\1(?:\s*\))?""")


@dataclass(frozen=True)
class RandomPart:
    """Terms in brackets, then a bar and the column of blocks."""

    terms: Span
    block: Span

    @property
    def block_text(self) -> str:
        return self.block.text[self.block.start : self.block.stop]

    @property
    def by_name(self) -> str:
        quoted = _QUOTED_NAME.fullmatch(self.block_text)
        return self.block_text if quoted is None else quoted[2]

    def holds(self, span: Span) -> bool:
        return self.terms.start <= span.start < self.terms.stop


def split_random_parts(text: str, flat: str) -> tuple[str, list[RandomPart]]:
    """Find the random parts, and return the flat formula with spaces for their bars and blocks.

    Only brackets that are added or subtracted count: in a product, a bar is Python's "or".
    """
    parts, depth, opening, bar = [], 0, 0, None
    for start, piece in characters_and_quotes(flat) if "|" in flat else ():
        if piece in ("(", "[", "{"):
            depth += 1
            opening, bar = (start, None) if depth == 1 else (opening, bar)
        elif piece == "|" and depth == 1 and bar is None:
            bar = start
        elif piece in (")", "]", "}"):
            depth -= 1
            before, after = flat[:opening].rstrip()[-1:], flat[start + 1 :].lstrip()[:1]
            if piece == ")" and not depth and bar is not None and before in "~+-" and after in "+-":
                parts.append(_read_part(text, flat, opening, bar, start))
                flat = flat[:bar] + " " * (start - bar) + flat[start:]
    return flat, parts


def _read_part(text: str, flat: str, opening: int, bar: int, closing: int) -> RandomPart:
    name = flat[bar + 1 : closing].removeprefix("|").lstrip()
    if not name.strip() or not flat[opening + 1 : bar].strip():
        raise Span(text, opening, closing + 1).error(
            "Write terms before the bar and the column of blocks after it: (same(sex) | room)."
        )
    start = closing - len(name)
    return RandomPart(Span(text, opening + 1, bar), Span(text, start, start + len(name.rstrip())))
