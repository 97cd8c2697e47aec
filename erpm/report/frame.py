"""A DataFrame of printed cells, whose text stays text in a spreadsheet."""

import re
from typing import Any

import pandas as pd

_NUMBER = re.compile(r"-(inf|[\d.]+(e[+-]\d+)?)")


def _as_text(value: Any) -> Any:
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula and not _NUMBER.fullmatch(value) else value


class PrintedFrame(pd.DataFrame):
    """In `to_csv`, text that a spreadsheet would run as a formula gets an apostrophe before it."""

    @property
    def _constructor(self) -> type["PrintedFrame"]:
        return PrintedFrame

    def to_csv(self, *args: Any, **options: Any) -> Any:
        if options.get("columns") is not None:
            options["columns"] = [_as_text(name) for name in options["columns"]]
        guarded = pd.DataFrame(self).map(_as_text).rename(index=_as_text, columns=_as_text)
        return guarded.to_csv(*args, **options)
