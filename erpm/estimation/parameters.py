"""Reads the parameter values and names that users pass."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.wording import first_few, quote
from erpm.errors import ERPMError
from erpm.formula.constraints import bare_name, not_a_parameter
from erpm.runtime.arrays import Bools, Floats
from erpm.terms.design import Design

_LEAST_SCALE = 1e-100  # so that its reciprocal square is finite


def find_parameter(names: Sequence[str], wanted: object, option: str) -> int:
    """The position of a parameter, by its name as printed or with other spaces and quotes."""
    if wanted in names:
        return names.index(wanted)
    found = [k for k, name in enumerate(names) if bare_name(name) == bare_name(str(wanted))]
    if len(found) == 1:
        return found[0]
    raise not_a_parameter(option, wanted, names)


def refuse_forbidden_data(design: Design, theta: Floats, observed: Floats) -> None:
    for k in np.flatnonzero((theta == -np.inf) & (observed > 0)):
        raise ERPMError(
            f"{design.names[k]} is fixed at -inf, which forbids the observed partition, where it "
            f"is {observed[k]:g}. Fix it at a finite value, or estimate it."
        )


def read_some(design: Design, values: Any, option: str) -> tuple[Floats, Bools]:
    """Values by name, or one for each parameter in order; and which parameters were given one."""
    names = design.names
    if isinstance(values, pd.Series) and not isinstance(values.index, pd.RangeIndex):
        values = dict(values.items())
    if isinstance(values, Mapping):
        entries = [(find_parameter(names, name, option), value) for name, value in values.items()]
    else:
        entries = list(enumerate(np.atleast_1d(np.asarray(values, dtype=object))))
        if len(entries) != len(names):
            raise ERPMError(
                f"{option} needs one value for each of the {len(names)} parameters "
                f"({first_few(names, 12)}), in that order or in a dict, but has {len(entries)}."
            )
    theta, given = np.zeros(len(names)), np.zeros(len(names), dtype=bool)
    for k, value in entries:
        if given[k]:
            raise ERPMError(f"{option} names {names[k]!r} twice. Give it one value.")
        theta[k], given[k] = _read_value(design, k, value, option), True
    return theta, given


def read_all(design: Design, values: Any, option: str = "params") -> Floats:
    theta, given = read_some(design, values, option)
    if not given.all():
        missing = [name for name, has in zip(design.names, given, strict=True) if not has]
        raise ERPMError(f"{option} has no value for {first_few(missing)}. Give one for each.")
    return theta


def read_scales(design: Design, taper: Any) -> Floats:
    """A taper's scale for each statistic: infinite for those that are not named."""
    if not isinstance(taper, Mapping | pd.Series):
        raise ERPMError("taper must be a dict of scales by name here, such as results.taper.")
    scales = np.full(len(design.columns), np.inf)
    for name, scale in taper.items():
        if isinstance(scale, bool) or not (isinstance(scale, Real) and float(scale) > _LEAST_SCALE):
            raise ERPMError(
                f"taper gives {name} the scale {quote(scale)}. It must be a positive number, in "
                "the units of that statistic; larger is lighter."
            )
        scales[find_parameter(design.names, name, "taper")] = scale
    return scales


def _read_value(design: Design, k: int, value: Any, option: str) -> float:
    column = design.columns[k]
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = np.nan
    if not number < np.inf:
        raise ERPMError(
            f"{option} gives {column.name} the value {quote(value)}. It must be a finite number, "
            "or -inf to forbid what the term counts."
        )
    if number == -np.inf and not (column.is_sum and column.is_non_negative):
        raise ERPMError(
            f"{option} gives {column.name} the value -inf, which only makes sense for a sum over "
            "groups of something that is never negative. Use a finite value."
        )
    return number
