"""The text of a formula: places in it, and the limits on its size."""

import re
import unicodedata
from dataclasses import dataclass

from erpm.errors import FormulaError

MAX_LENGTH = 20_000
MAX_NESTING = 50
MAX_COLUMNS = 1_000

_SHOWN = 60  # characters on either side of a caret
_PIECES = re.compile(
    r"""(?P<text>"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')"""
    r"|(?P<blank>\#[^\n]*|\\(?=\r?\n)|[\s\ufeff\u200b])|."
)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_STRAYS = {
    "`": 'Write a name with spaces or symbols as Q("my name").',
    "$": "Write the column's name alone.",
    "\0": "A formula cannot hold a null character.",
    **dict.fromkeys("\"'", "This quote is never closed."),
    **dict.fromkeys("“”‘’", "Use straight quotes here."),
    **dict.fromkeys("−–—", "Use a plain minus sign here."),
    **dict.fromkeys("∼˜～", "Use a plain ~ here."),
}


@dataclass(frozen=True)
class Span:
    """Some characters of a formula, as the user typed it."""

    text: str
    start: int
    stop: int

    def error(self, message: str) -> FormulaError:
        """Return an error that shows the line, with carets under these characters."""
        first = self.text.rfind("\n", 0, self.start) + 1
        last = (self.text + "\n").find("\n", self.start)
        stop = min(self.stop, last, self.start + 2 * _SHOWN)
        before = self.text[first : self.start].lstrip()
        after = self.text[stop:last].rstrip()
        before = before if len(before) <= _SHOWN else "..." + before[-_SHOWN:]
        after = after if len(after) <= _SHOWN else after[:_SHOWN] + "..."
        marked = self.text[self.start : stop]
        line = re.sub(r"\s", " ", before + marked + after)
        carets = " " * _width(before) + "^" * max(_width(marked), 1)
        return FormulaError(f"{message}\n    {line}\n    {carets}")

    def through(self, other: "Span") -> "Span":
        if other.text != self.text:
            return other
        return Span(self.text, min(self.start, other.start), max(self.stop, other.stop))


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(char) else 1 + (unicodedata.east_asian_width(char) in "WF")
        for char in text
    )


def characters_and_quotes(text: str) -> list[tuple[int, str]]:
    """Return each character with its place, but quoted text as one piece."""
    return [(match.start(), match.group()) for match in _PIECES.finditer(text)]


def flatten(text: str) -> str:
    """Return the formula on one line, each character in its place, with its brackets checked."""
    if len(text) > MAX_LENGTH:
        raise Span(text, MAX_LENGTH, MAX_LENGTH + 1).error(
            f"The formula has {len(text):,} characters, past the limit of {MAX_LENGTH:,}."
        )
    pieces, opened = [], []
    for match in _PIECES.finditer(text):
        piece, span = match.group(), Span(text, *match.span())
        pieces.append(" " * len(piece) if match.lastgroup == "blank" else piece)
        if piece in _STRAYS:
            raise span.error(_STRAYS[piece])
        if piece in _CLOSERS:
            opened.append(span)
            if len(opened) > MAX_NESTING:
                raise span.error(f"Brackets are nested past the limit of {MAX_NESTING} levels.")
        elif piece in ")]}" and (not opened or _CLOSERS[text[opened.pop().start]] != piece):
            raise span.error("This bracket closes nothing of its kind.")
    if opened:
        raise opened[-1].error("This bracket is never closed.")
    return "".join(pieces)
