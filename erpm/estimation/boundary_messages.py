"""Lists of names in messages."""

from collections.abc import Sequence


def listed(names: Sequence[str], word: str = "and") -> str:
    if len(names) > 8:
        return f"{', '.join(names[:7])} {word} {len(names) - 7} more"
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} {word} {names[-1]}"
