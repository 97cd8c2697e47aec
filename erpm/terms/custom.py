"""Users' own terms."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import LowLevelCallable

from erpm.errors import ERPMError
from erpm.formula.scope import freeze, thaw
from erpm.terms.arguments import Attribute
from erpm.terms.kernels import Custom
from erpm.terms.registry import Definition, Statistic

__all__ = ["group_term"]

_SIZE_TYPES = ["intptr_t", "npy_intp", "Py_ssize_t", "ssize_t"] + [
    name
    for name, code in (("int", "i"), ("long", "l"), ("long ?long", "q"))
    if np.dtype(code).itemsize == np.dtype(np.intp).itemsize
]
_SIGNATURE = re.compile(
    rf"double \((const )?double( const)? \*, ({'|'.join(_SIZE_TYPES)}), void \*\)"
)
_GROUPS_PROBED = 3


class _PythonFunction(functools.partial[float]):
    """A function that can be pickled even if it is local, or hidden by its decorator."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore_function, (freeze(self.func),)


def _restore_function(frozen: bytes | None) -> _PythonFunction | None:
    return next(map(_PythonFunction, thaw(frozen)), None)


class _CompiledFunction(LowLevelCallable):
    """An address means nothing in another process, so it is pickled as a function to pass again."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore_function, (None,)

    def __deepcopy__(self, memo: Any) -> "_CompiledFunction":
        return self


class GroupTerm:
    """A term defined by a user's function. Calling it calls the function."""

    def __init__(self, function: Any, name: str | None) -> None:
        self.name = name
        self.function = function

    def __call__(self, *values: Any) -> float:
        if not callable(self.function):
            raise ERPMError("A compiled term can be used only in a formula.")
        return self.function(*values)

    def __repr__(self) -> str:
        return f"<group term {self.name}>" if self.name else "<group term>"


def group_term(function: Any = None, *, name: str | None = None) -> Any:
    """Turn a function of one group's attribute values into a term.

    The term's statistic is the function's value, summed over the groups. It takes one argument in
    the formula for each of the function's, and also ``min_size=`` and ``max_size=``.

    Parameters
    ----------
    function : callable, scipy.LowLevelCallable or numba cfunc
        A Python function receives one array for each attribute, with the values of the group's
        members, and returns a number that must not depend on their order. A compiled one runs
        without the interpreter. Its C type is ``double f(double *values, intptr_t size, void
        *user_data)``: `values` holds `size` values of the first attribute, then those of the
        second, and so on, with categories as level numbers from 0.
    name : str, optional
        The name under which a saved file knows the term. By default the function's own name, or
        else the one used in the formula.

    Returns
    -------
    callable
        The term. A formula finds it by the name of its variable.

    Examples
    --------
    >>> import erpm
    >>> @erpm.group_term
    ... def oldest(age):
    ...     return age.max()
    >>> teams = erpm.datasets.hackathon()
    >>> erpm.ERPM("team ~ ngroups + oldest(age)", teams.actors).exog_names
    ['ngroups', 'oldest(age)']
    """
    if function is None:
        return functools.partial(group_term, name=name)
    if isinstance(function, GroupTerm):
        return GroupTerm(function.function, name or function.name)
    own_name = getattr(function, "__name__", "")
    name = name or (own_name if own_name.isidentifier() else None)
    if hasattr(function, "ctypes") and hasattr(function, "address"):  # a numba cfunc
        compiled = _compiled(LowLevelCallable(function.ctypes))
        compiled.owner = function  # type: ignore[attr-defined]  # its code lives as long as it does
        return GroupTerm(compiled, name)
    if isinstance(function, LowLevelCallable):
        return GroupTerm(_compiled(function), name)
    if not callable(function):
        raise ERPMError(
            f"group_term needs a function or a LowLevelCallable, not {type(function).__name__}."
        )
    wrapped = GroupTerm(_PythonFunction(function), name)
    wrapped.__doc__ = getattr(function, "__doc__", None)
    return wrapped


def _compiled(function: LowLevelCallable) -> _CompiledFunction:
    if not _SIGNATURE.fullmatch(function.signature):
        raise ERPMError(
            "A compiled term must have the type 'double (double *, intptr_t, void *)', "
            f"not {function.signature!r}."
        )
    return tuple.__new__(_CompiledFunction, tuple.__iter__(function))


def custom_definition(term: GroupTerm, written: str) -> Definition:
    """Return a definition, like those of the built-in terms, for a term as a formula names it."""

    def build(*attributes: Attribute) -> Statistic:
        function = term.function
        compiled = isinstance(function, LowLevelCallable)
        if not attributes:
            raise ERPMError(
                f"{written} needs an attribute, as in {written}(age). For a function of the "
                "size alone, use sizefn()."
            )
        arguments = tuple(_values(attribute, compiled) for attribute in attributes)
        if callable(function):
            _check_arguments(function, written, len(arguments))
            _check_symmetry(function, written, arguments, attributes[0].context.layout)
        return Statistic(Custom(term.name or written, arguments, function))

    return Definition(written, build)


def _values(attribute: Attribute, compiled: bool) -> np.ndarray:
    if attribute.is_numeric:
        return attribute.numbers()
    levels = attribute.levels()
    if compiled:
        return levels.codes.astype(np.float64)
    values = np.array(levels.values)
    is_plain = values.dtype != object and values.ndim == 1
    return (values if is_plain else np.array(list(map(str, levels.values))))[levels.codes]


def _check_arguments(function: Callable[..., float], name: str, count: int) -> None:
    try:
        inspect.signature(function).bind(*range(count))
    except ValueError:  # some built-in functions do not say what they take
        return
    except TypeError as error:
        raise ERPMError(f"{name} cannot be called with {count} attributes: {error}.") from None


def _check_symmetry(
    function: Callable[..., float], name: str, arguments: tuple[np.ndarray, ...], layout: Any
) -> None:
    """Try a few observed groups in reverse, since the sampler keeps members in no fixed order."""
    if layout.groups is None:
        return
    block = layout.modelled_blocks[0]
    groups = layout.groups[block.rows]
    for group in np.argsort(-np.bincount(groups), kind="stable")[:_GROUPS_PROBED]:
        rows = block.start + np.flatnonzero(groups == group)
        try:
            with np.errstate(all="ignore"):
                forward, backward = (
                    float(function(*(values[order] for values in arguments)))
                    for order in (rows, rows[::-1])
                )
        except Exception:  # the term's size filter may exclude this group; if not, it fails later
            continue
        if abs(forward - backward) > 1e-6 * max(1.0, abs(forward)):
            raise ERPMError(
                f"{name} gives {forward:g} for a group and {backward:g} for its members in reverse "
                "order. A term must not depend on their order."
            )
