"""The caller's variables: looked up while a model is built, and copied if they are used."""

import copy
import sys
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from erpm.data.frames import library_of
from erpm.data.graphs import is_edge_view, is_graph, listed_ties

_COMPREHENSIONS = ("<listcomp>", "<dictcomp>", "<setcomp>", "<genexpr>")


def caller_scope(depth: int) -> Mapping[str, Any]:
    """Return the variables `depth` calls above the function that calls this one."""
    frame = sys._getframe(1)
    for _ in range(depth):
        frame = frame.f_back or frame
    scopes = [dict(frame.f_locals)]
    while frame.f_code.co_name in _COMPREHENSIONS and frame.f_back is not None:
        frame = frame.f_back
        scopes.append(dict(frame.f_locals))
    return ChainMap(*scopes, frame.f_globals)


def count_rows(value: Any) -> int | None:
    """Return the length of a list, array or table, and None for anything else."""
    if isinstance(value, list | tuple):
        return len(value)
    shape = getattr(value, "shape", None)
    return shape[0] if isinstance(shape, tuple) and shape else None


def snapshot(value: Any) -> Any:
    """Copy data, so that later changes do not reach the model. Other objects are shared."""
    if isinstance(value, np.ndarray | pd.DataFrame | pd.Series | pd.Categorical | set):
        return value.copy()
    if sparse.issparse(value) or is_graph(value):
        return value.copy()
    if is_edge_view(value):
        return listed_ties(value)
    if isinstance(value, Mapping):
        entries = {key: snapshot(entry) for key, entry in value.items()}
        if not isinstance(value, dict):
            return entries
        result = copy.copy(value)  # keeps a defaultdict's default
        dict.update(result, entries)
        return result
    if type(value) is tuple and any(hasattr(item, "shape") for item in value[:1]):
        return tuple(map(snapshot, value))
    if type(value) is list:
        return [snapshot(item) if hasattr(item, "__len__") else item for item in value]
    return value.clone() if library_of(value) == "polars" and hasattr(value, "clone") else value


def freeze(value: Any) -> bytes | None:
    """Pickle anything that can be, local functions included; else return None."""
    import pickle

    from joblib import wrap_non_picklable_objects

    try:
        return pickle.dumps(wrap_non_picklable_objects([value], keep_wrapper=False))
    except Exception:  # each kind of object fails in its own way
        return None


def thaw(frozen: bytes | None) -> list[Any]:
    """Return the frozen value in a list, which is empty if the value cannot be rebuilt here."""
    import pickle

    try:
        return [] if frozen is None else pickle.loads(frozen)
    except (ImportError, AttributeError):
        return []


class Captured(dict[str, Any]):
    """Values taken from the caller's scope. Pickling leaves out those that cannot be pickled."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, ({name: freeze(value) for name, value in self.items()},)


def _restore(frozen: dict[str, bytes | None]) -> Captured:
    return Captured({name: value for name, data in frozen.items() for value in thaw(data)})
