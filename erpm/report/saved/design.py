"""How a design is written. The keywords here are the file's own names, and must never change."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from erpm.data.frames import has_default_labels
from erpm.data.layout import Block, Layout, Limits
from erpm.report.saved.archive import Writer
from erpm.report.saved.fields import (
    ANY,
    FLAG,
    FLOATS,
    INTS,
    NUMBER,
    SPARSE,
    TEXT,
    WHOLE,
    Added,
    Field,
    Labels,
    Many,
    Mask,
    Maybe,
    OneOf,
    Record,
)
from erpm.runtime.arrays import Floats, Ints
from erpm.terms import design, kernels


class _RowNumbers(Maybe):
    """The data's index if it holds integers. Any other may hold names that the model never used."""

    def write(self, value: Any, writer: Writer) -> Any:
        is_kept = value is not None and value.dtype.kind in "iu" and not has_default_labels(value)
        return super().write(value if is_kept else None, writer)


def _kind(cls: type, /, **keys: tuple[str, Field]) -> tuple[type, Record]:
    return cls, Record(cls, **keys)


_NAME, _CODES, _VALUES = ("name", TEXT), ("codes", INTS), ("values", FLOATS)
_TIES, _MEMBERSHIPS = ("weights", SPARSE), ("memberships", SPARSE)

LIMITS = Record(
    Limits,
    min_size=("min_size", WHOLE),
    max_size=("max_size", WHOLE),
    min_groups=("min_groups", WHOLE),
    max_groups=("max_groups", WHOLE),
    sizes=("sizes", Maybe(Many(WHOLE))),
)
PARTITION = Record(
    Block,
    start=("start", WHOLE),
    stop=("stop", WHOLE),
    limits=("limits", LIMITS),
    modelled=("modelled", FLAG),
    block=("series", WHOLE),
    wave=("step", WHOLE),
    block_name=("by_name", Maybe(TEXT)),
    wave_name=("wave_name", Maybe(TEXT)),
)
ROWS = Record(
    Layout,
    partitions=("blocks", Many(PARTITION)),
    positions=("positions", INTS),
    given=("n_given", WHOLE),
    dropped=("n_dropped", WHOLE),
    ids=("ids", Labels()),
    actors=("actors", INTS),
    groups=("groups", INTS),
    group_names=("group_names", Labels()),
    strata=("strata", Added(Maybe(INTS))),
    unknown=("unknown", Added(Maybe(Mask()))),
    index=("index", Added(_RowNumbers(Labels()))),
)
# How the field of a kernel family is written, by its type.
_FIELDS: dict[Any, Field] = {
    Ints: INTS,
    Floats: FLOATS,
    csr_array: SPARSE,
    float: NUMBER,
    int: WHOLE,
    int | None: Maybe(WHOLE),
    str: TEXT,
    tuple[np.ndarray, ...]: Many(ANY),
    tuple[tuple[int, ...], ...]: Many(Many(WHOLE)),
}


def _families(base: type[kernels.Family]) -> OneOf:
    kinds = {}
    for kind, cls in kernels.families(base).items():
        keys = {key: (name, _FIELDS[of]) for key, (name, of) in cls.saved_fields().items()}
        kinds[kind] = _kind(cls, **keys)
    return OneOf(kinds)


PAIR_WEIGHT = _families(kernels.PairWeight)
_FIELDS[tuple[kernels.PairWeight, ...]] = Many(PAIR_WEIGHT)
KERNEL = _families(kernels.Kernel)
PARAMETER = Record(
    design.Column,
    name=_NAME,
    term=("term", TEXT),
    kernel=("kernel", KERNEL),
    size_weights=("size_weights", FLOATS),
    scales=("block_scales", FLOATS),
    random=("random", Added(FLAG, False)),
)
VARIABLE = OneOf(
    {
        "numeric": _kind(design.Numeric, name=_NAME, values=_VALUES),
        "categorical": _kind(
            design.Categorical, name=_NAME, codes=_CODES, levels=("levels", Many(ANY))
        ),
        "network": _kind(design.Network, name=_NAME, ties=_TIES),
        "affiliations": _kind(design.Affiliations, name=_NAME, memberships=_MEMBERSHIPS),
    }
)
DESIGN = Record(
    design.Design,
    formula=("formula", TEXT),
    response=("response", TEXT),
    rows=("layout", ROWS),
    parameters=("columns", Many(PARAMETER)),
    variables=("variables", Many(VARIABLE)),
)
