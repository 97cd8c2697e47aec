"""How a design is written. The keywords here are the file's own names, and must never change."""

from functools import partial

from erpm.data.layout import Block, Layout, Limits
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
    Maybe,
    OneOf,
    Record,
)
from erpm.terms import design, kernels


def _kind(cls: type, /, **keys: tuple[str, Field]) -> tuple[type, Record]:
    return cls, Record(cls, **keys)


_NAME, _CODES, _VALUES = ("name", TEXT), ("codes", INTS), ("values", FLOATS)
_TIES, _MEMBERSHIPS, _ATLEAST = ("weights", SPARSE), ("memberships", SPARSE), ("atleast", WHOLE)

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
)
PAIR_WEIGHT = OneOf(
    {
        "same": _kind(kernels.Same, codes=_CODES),
        "across": _kind(kernels.Across, codes=_CODES),
        "distance": _kind(kernels.Distance, values=_VALUES, power=("power", NUMBER)),
        "close": _kind(kernels.Close, values=_VALUES, within=("within", NUMBER)),
        "tie": _kind(kernels.Tie, ties=_TIES),
        "shared": _kind(kernels.Shared, memberships=_MEMBERSHIPS),
        "past": _kind(kernels.Past, lag=("lag", Maybe(WHOLE))),
    }
)
KERNEL = OneOf(
    {
        "count": _kind(kernels.Count),
        "mean_of_sizes": _kind(kernels.MeanOfSizes),
        "product_of_sizes": _kind(kernels.ProductOfSizes),
        "pairs": _kind(kernels.Pairs, factors=("factors", Many(PAIR_WEIGHT))),
        "total": _kind(kernels.Total, values=_VALUES),
        "absolute_total": _kind(kernels.AbsoluteTotal, values=_VALUES),
        "range": _kind(kernels.Range, values=_VALUES),
        "variance": _kind(kernels.Variance, values=_VALUES),
        "nearest": _kind(kernels.Nearest, values=_VALUES),
        "distinct": _kind(kernels.Distinct, codes=_CODES),
        "all_same": _kind(kernels.AllSame, codes=_CODES),
        "covers": _kind(kernels.Covers, codes=_CODES, levels=("n_levels", WHOLE)),
        "has_same": _kind(kernels.HasSame, codes=_CODES, atleast=_ATLEAST),
        "has_tie": _kind(kernels.HasTie, ties=_TIES, atleast=_ATLEAST),
        "intact": _kind(kernels.Intact, memberships=_MEMBERSHIPS),
        "custom": (
            kernels.Custom,
            Record(
                partial(kernels.Custom, function=None),
                name=_NAME,
                arguments=("arguments", Many(ANY)),
            ),
        ),
    }
)
PARAMETER = Record(
    design.Column,
    name=_NAME,
    term=("term", TEXT),
    kernel=("kernel", KERNEL),
    size_weights=("size_weights", FLOATS),
    scales=("block_scales", FLOATS),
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
