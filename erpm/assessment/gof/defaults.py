"""The checks that suit each attribute and network of a model."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement, pairwise

import numpy as np
from scipy.sparse import csr_array

from erpm.assessment.gof.checks import Check, Descriptive, Sums
from erpm.assessment.gof.sizes import SizeDistribution
from erpm.data.layout import rows_of
from erpm.data.ties import tidy_matrix
from erpm.descriptives._grouping import Grouping, ratio
from erpm.runtime.arrays import Floats, Ints
from erpm.terms import kernels
from erpm.terms.design import Affiliations, Categorical, Column, Design, Network, Numeric

_FEW_SIZES = 6  # with more allowed sizes than this, the largest group gets a check of its own
_DIFFERENCE_CLASSES = 6
_MOST_LEVELS = 4  # the commonest ones, counting the class of all the others
_COMMON_SHARE = 0.05
_PATHS_PER_ACTOR = 400  # beyond this, listing the pairs with a common neighbour costs too much
_EVERY_PAIR = kernels.Count()  # stands for the number of pairs in a group


def _design_of(design: Design, *summed: kernels.Kernel) -> Design:
    """Plain sums over groups, on the same layout."""
    blocks = design.layout.blocks
    sizes = np.arange(max(block.size for block in blocks) + 1.0)
    weights = [sizes * (sizes - 1) / 2 if k is _EVERY_PAIR else sizes.clip(max=1) for k in summed]
    columns = (
        Column(str(number), "", kernel, weights[number], np.ones(len(blocks)))
        for number, kernel in enumerate(summed)
    )
    return replace(design, columns=tuple(columns), variables=())


def _pairs(weight: kernels.PairWeight) -> kernels.Pairs:
    return kernels.Pairs((weight,))


def _share(sums: Floats) -> Floats:
    return ratio(sums[:, 0], sums[:, 1])


def _difference_bounds(values: Floats) -> list[float]:
    """Round upper bounds of classes that hold about equally many of all pairs, but the last."""
    picked = np.sort(values)[np.linspace(0, len(values) - 1, min(len(values), 300)).astype(int)]
    gaps = (picked - picked[:, None])[np.triu_indices(len(picked), 1)]
    shares = np.arange(1, _DIFFERENCE_CLASSES) / _DIFFERENCE_CLASSES
    bounds = {float(f"{gap:.2g}") for gap in np.quantile(gaps, shares, method="lower")}
    return sorted(bound for bound in bounds if bound < np.ptp(values))


def _numeric_checks(design: Design, x: Numeric, modelled: Ints) -> Iterator[Check]:
    if not np.ptp(x.values[modelled]) > 0:
        return
    bounds = _difference_bounds(x.values[modelled]) or [0.0]
    slack = 1e-9 * np.ptp(x.values[modelled])  # 0.3 - 0.1 and 0.5 - 0.3 belong in one class
    close = [_pairs(kernels.Close(x.values, bound + slack)) for bound in bounds]
    between = [f"({low:g}, {high:g}]" for low, high in pairwise(bounds)]
    yield Sums(
        f"Pairs by difference in {x.name}",
        [f"[0, {bounds[0]:g}]" if bounds[0] else "0", *between, f"> {bounds[-1]:g}"],
        "Difference",
        design=_design_of(design, *close, _EVERY_PAIR),
        combine=lambda sums: np.diff(sums, axis=1, prepend=0),
    )
    yield Descriptive(
        f"Intraclass correlation of {x.name}",
        function=lambda groups, rows: groups.intraclass_correlation(x.values[rows]),
    )
    yield Descriptive(
        f"Correlation of {x.name} with group size",
        function=lambda groups, rows: groups.size_correlation(x.values[rows]),
    )


def _common_levels(x: Categorical, modelled: Ints) -> tuple[Ints, list[str]]:
    """Codes and names in which the rarer levels of a long list are one."""
    codes = x.codes[modelled]
    counts = np.bincount(codes[codes >= 0], minlength=len(x.levels))
    kept = np.flatnonzero(counts)
    pooled = len(kept) > _MOST_LEVELS
    if pooled:
        kept = np.sort(np.argsort(-counts, kind="stable")[: _MOST_LEVELS - 1])
        kept = kept[counts[kept] >= _COMMON_SHARE * len(codes)]
    recoded = np.full(len(x.levels) + 1, len(kept), dtype=np.int32)
    recoded[kept] = np.arange(len(kept))
    names = [str(x.levels[code]) for code in kept]
    return recoded[x.codes], [*names, "(others)"] if pooled else names


def _categorical_checks(design: Design, x: Categorical, modelled: Ints) -> Iterator[Check]:
    codes, levels = _common_levels(x, modelled)

    def combination(first: int, second: int) -> kernels.Pairs:
        sides = np.select([codes == first, codes == second], [0, 1], -1).astype(np.int32)
        return _pairs(kernels.Same(sides) if first == second else kernels.Across(sides))

    def mean_sizes(groups: Grouping, rows: Ints) -> Floats:
        members = codes[rows, None] == np.arange(len(levels))
        return ratio(groups.own_sizes @ members.astype(float), members.sum(axis=0))

    if len(levels) > 1:
        mixes = list(combinations_with_replacement(range(len(levels)), 2))
        yield Sums(
            f"Pairs by {x.name}",
            [f"{levels[first]}, {levels[second]}" for first, second in mixes],
            design=_design_of(design, *(combination(*mix) for mix in mixes)),
        )
    yield Sums(
        f"Share of pairs with the same {x.name}",
        design=_design_of(design, _pairs(kernels.Same(x.codes)), _EVERY_PAIR),
        combine=_share,
    )
    if len(levels) > 1:
        yield Descriptive(f"Mean group size by {x.name}", levels, function=mean_sizes)


def _two_steps_apart(tied: csr_array) -> csr_array:
    reached = (tied @ tied).sign().tocoo()
    reached.data[reached.row == reached.col] = 0
    return tidy_matrix(reached - reached.multiply(tied))


def _network_checks(design: Design, z: Network) -> Iterator[Check]:
    tied = tidy_matrix(z.weights != 0)
    degrees = np.diff(tied.indptr).astype(float)
    yield Sums(
        f"Density of {z.name} within groups",
        design=_design_of(design, _pairs(kernels.Tie(z.weights)), _EVERY_PAIR),
        combine=_share,
    )
    everyone = kernels.Total(np.ones(len(degrees)))
    yield Sums(
        f"Actors by {z.name} ties in their group",
        ["0", "1", "2+"],
        "Ties",
        design=_design_of(design, everyone, *(kernels.HasTie(tied, k) for k in (1, 2))),
        combine=lambda sums: 0 - np.diff(sums, axis=1, append=0),
    )
    if degrees @ degrees <= _PATHS_PER_ACTOR * len(degrees) + 1e6:
        yield Sums(
            f"Pairs two steps apart in {z.name}",
            design=_design_of(design, _pairs(kernels.Tie(_two_steps_apart(tied)))),
        )
    yield Descriptive(
        f"Correlation of {z.name} degree with group size",
        function=lambda groups, rows: groups.size_correlation(degrees[rows]),
    )


def _affiliation_checks(design: Design, b: Affiliations) -> Iterator[Check]:
    yield Sums(
        f"Shared {b.name} per pair",
        design=_design_of(design, _pairs(kernels.Shared(b.memberships)), _EVERY_PAIR),
        combine=_share,
    )
    yield Sums(f"Intact {b.name}", design=_design_of(design, kernels.Intact(b.memberships)))


def default_checks(design: Design) -> Iterator[Check]:
    blocks = design.layout.modelled_blocks
    modelled = rows_of(blocks)
    yield SizeDistribution()
    if any(block.limits.max_size - block.limits.min_size >= _FEW_SIZES for block in blocks):
        yield Descriptive("Largest group", function=lambda groups, _: groups.sizes.max(axis=1))
    for variable in design.variables:
        if isinstance(variable, Numeric):
            yield from _numeric_checks(design, variable, modelled)
        elif isinstance(variable, Categorical):
            yield from _categorical_checks(design, variable, modelled)
        elif isinstance(variable, Network):
            yield from _network_checks(design, variable)
        else:
            yield from _affiliation_checks(design, variable)
    if any(block.step > 0 for block in blocks):
        yield Sums(
            "Pairs kept from the wave before", design=_design_of(design, _pairs(kernels.Past(1)))
        )
