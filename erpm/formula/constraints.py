"""Reads linear hypotheses such as "diff(age) = 0, tie(acq) = 1"."""

import re
from collections.abc import Sequence

from erpm.data.wording import closest, first_few, quote
from erpm.errors import ERPMError
from erpm.runtime.arrays import Floats

_SPACE_OR_QUOTE = r"""[\s'"`]"""
_ARITHMETIC = re.compile(r"""(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+*/=,()\s]|['"`]""")
_MOST_NAMED = 12


def bare_name(name: str) -> str:
    """A parameter's name without the spaces and quotes in which spellings of it may differ."""
    return re.sub(_SPACE_OR_QUOTE, "", name)


def read_constraints(text: str, names: Sequence[str]) -> tuple[Floats, Floats]:
    """The matrix R and vector q of the hypothesis R theta = q."""
    from patsy import DesignInfo, PatsyError

    # patsy matches names exactly, and trips over their brackets, so it gets plain stand-ins.
    stand_ins = [f"p{k}_" for k in range(len(names))]
    patterns = [
        re.compile(f"{_SPACE_OR_QUOTE}*".join(map(re.escape, bare_name(name))) + r"(?![\w(\[:])")
        for name in names
    ]
    pieces, position = [], 0
    while position < len(text):
        matches = [
            (found.end(), found.group() == name, stand_in)
            for pattern, name, stand_in in zip(patterns, names, stand_ins, strict=True)
            if (found := pattern.match(text, position))
        ]
        if matches:
            position, _, stand_in = best = max(matches)
            if sum(match[:2] == best[:2] for match in matches) > 1:
                raise ERPMError(f"{text!r} could mean several parameters. Type names as printed.")
            pieces.append(stand_in)
        elif found := _ARITHMETIC.match(text, position):
            pieces.append(found.group().strip("'\"`"))
            position = found.end()
        else:
            raise _unknown_name(text, position, names)
    try:
        constraint = DesignInfo(stand_ins).linear_constraint("".join(pieces))
    except (PatsyError, ValueError, ZeroDivisionError, IndexError):  # the last for blank text
        raise ERPMError(
            f"{text!r} is not a linear hypothesis. Write equations in the parameters' names, "
            f"separated by commas, such as '{names[-1] if names else 'x'} = 0'."
        ) from None
    return constraint.coefs, constraint.constants.ravel()


def not_a_parameter(asker: str, wanted: object, names: Sequence[str]) -> ERPMError:
    guess, known = closest(str(wanted), names), first_few(names, _MOST_NAMED)
    advice = f"Did you mean {guess!r}?" if guess else f"The parameters are {known}."
    return ERPMError(f"{asker} names {quote(wanted)}, which is not a parameter. {advice}")


def _unknown_name(text: str, position: int, names: Sequence[str]) -> ERPMError:
    return not_a_parameter("The hypothesis", re.split(r"\s*=", text[position:])[0], names)
