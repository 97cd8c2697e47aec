"""The errors and warnings that erpm raises."""

import contextlib
import inspect
import os
import warnings
from collections.abc import Collection, Iterator
from contextvars import ContextVar
from typing import Any

_NOT_THE_USERS = (os.path.dirname(__file__) + os.sep, contextlib.__file__)  # decorators run there
_ISSUED: ContextVar[tuple[Collection[str], list[str]] | None] = ContextVar("issued", default=None)


class ERPMError(ValueError):
    """Base of every error that erpm raises for a request it cannot meet."""


class FormulaError(ERPMError):
    """A formula cannot be read. The message has a caret under the place."""


class DataError(ERPMError):
    """The actors, networks or limits cannot be used as given."""


class IdentificationError(ERPMError):
    """Some terms are constant or collinear, so their parameters cannot be estimated."""


class InfiniteEstimateError(ERPMError):
    """The likelihood provably has no finite maximum."""

    direction: Any = None  # if it is known: for each parameter, the sign of its infinity or else 0


class DataWarning(UserWarning):
    """The data were read in a way that may not be the one intended."""


class ConvergenceWarning(UserWarning):
    """A computation stopped before it reached the precision asked for."""


class DegeneracyWarning(UserWarning):
    """The fitted model puts its mass on partitions unlike the observed one."""


@contextlib.contextmanager
def each_warning_once(earlier: Collection[str] = ()) -> Iterator[list[str]]:
    """Collect the text of each warning, and hold back repeats and those that came `earlier`."""
    collected: list[str] = []
    token = _ISSUED.set((earlier, collected))
    try:
        yield collected
    finally:
        _ISSUED.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the user's own line, however deep the call."""
    earlier, collected = _ISSUED.get() or ((), [])
    if message in collected:
        return
    collected.append(message)
    if message in earlier:
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_NOT_THE_USERS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
