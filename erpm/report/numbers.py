"""Numbers as the text of table cells. A missing number is an empty cell."""

import math
from collections.abc import Sequence

STAR_LEVELS = (0.05, 0.01, 0.001)
_SMALLEST_PLAIN = 1e-4
_LARGEST_PLAIN = 1e7


def format_fixed(value: float, digits: int = 3) -> str:
    """Write a number whose scale is known, such as a z value, with exactly these decimals."""
    return "" if math.isnan(value) else f"{value:z.{digits}f}"


def format_number(value: float, digits: int = 3) -> str:
    """Write a number of any scale, adding decimals or an exponent so that two digits show."""
    if value == 0 or not math.isfinite(value):
        return format_fixed(value, digits)
    return format_on_scale(value, abs(value), digits)


def format_on_scale(value: float, scale: float, digits: int = 3) -> str:
    """Write an estimate with the decimals that suit its standard error, `scale`."""
    if not 0 < scale < math.inf or not math.isfinite(value):
        return format_number(value, digits)
    if not _SMALLEST_PLAIN <= scale < _LARGEST_PLAIN or abs(value) >= _LARGEST_PLAIN:
        return f"{value:z.2e}"
    return format_fixed(value, max(digits, 1 - math.floor(math.log10(scale))))


def format_pvalue(value: float, digits: int = 3) -> str:
    """Write a p-value, as a bound where it would round to zero."""
    smallest = 10.0**-digits
    return f"<{smallest:.{digits}f}" if value < smallest else format_fixed(value, digits)


def format_count(value: float) -> str:
    """Write a number with no decimals if it is whole."""
    whole = abs(value) < 1e15 and float(value).is_integer()
    return format_fixed(value, 0) if whole else format_number(value)


def stars(pvalue: float, levels: Sequence[float] = STAR_LEVELS) -> str:
    """One star for each level that the p-value is under."""
    return "*" * sum(bool(pvalue < level) for level in levels)


def star_legend(levels: Sequence[float] = STAR_LEVELS) -> str:
    """The note that explains `stars`."""
    falling = sorted(levels, reverse=True)
    return ", ".join(f"{'*' * rank} p < {level:g}" for rank, level in enumerate(falling, 1))
