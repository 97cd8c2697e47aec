"""Small pieces of the messages about users' data and models."""

import difflib
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

_LONGEST_QUOTE = 60
_MOST_LISTED = 8


def plain(value: object) -> object:
    """Return a NumPy scalar as the Python value that users would type."""
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def quote(value: object) -> str:
    """Show one value, with quotes only around text."""
    value = plain(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "..."


def first_few(values: Iterable[object], limit: int = 5) -> str:
    """List the first values, with an ellipsis if there are more."""
    head = list(islice(values, limit + 1))
    text = ", ".join(quote(value) for value in head[:limit])
    return f"{text}, ..." if len(head) > limit else text


def listed(names: Sequence[str], word: str = "and") -> str:
    """Join names as a sentence does: "a, b and c"."""
    if len(names) > _MOST_LISTED:
        shown = _MOST_LISTED - 1
        return f"{', '.join(names[:shown])} {word} {len(names) - shown} more"
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} {word} {names[-1]}"


def in_sentence(what: str) -> str:
    """Return a subject such as "The network 'acq'" as it reads inside a sentence."""
    return f"the {what[4:]}" if what.startswith("The ") else what


def plural(number: int, noun: str) -> str:
    return noun if number == 1 else f"{noun}s"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {plural(number, noun)}"


def closest(word: str, choices: Iterable[object]) -> str | None:
    """Return the choice that the word most likely misspells, if any."""
    folded = {str(choice).casefold(): str(choice) for choice in choices}
    matches = difflib.get_close_matches(word.casefold(), folded, n=1)
    return folded[matches[0]] if matches else None
