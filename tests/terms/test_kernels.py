"""Every family's compiled value equals its naive version, and lies within its bounds."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from support import examples, small_designs
from support.enumeration import allowed_partitions

import erpm
from erpm.estimation.existence.question import unweighted
from erpm.terms import kernels

EXAMPLES = {name: rest for name, *rest in examples.example_models()}


def compiled_example(name):
    formula, data, options = EXAMPLES[name]
    return erpm.ERPM(formula, data, **options)._compiled


def group_values(plain, groups):
    offsets = np.cumsum([0, *map(len, groups)])
    return plain.group_statistics(0, offsets, np.concatenate(groups))


def test_every_family_has_an_example():
    columns = [c for name in EXAMPLES for c in compiled_example(name).design.columns]
    used = {part.kind for c in columns for part in (c.kernel, *c.kernel.pieces)}
    assert used == set(kernels.families(kernels.Family)) - {"custom"}


@pytest.mark.parametrize("name", EXAMPLES)
def test_compiled_values_equal_naive_ones(name):
    compiled, rng = compiled_example(name), np.random.default_rng(0)
    columns, block = compiled.resolved.columns, compiled.design.layout.blocks[-1]
    columns, rows = [c for c in columns if c.is_sum], np.arange(block.start, block.stop)
    groups = [rng.permutation(rows)[:size].tolist() for size in (1, 2, 3, 4, 6, block.size)]
    naive = [[c.kernel.naive(group, block) for c in columns] for group in groups]
    np.testing.assert_allclose(
        group_values(unweighted(compiled, columns), groups), np.array(naive, float), atol=1e-12
    )


@pytest.mark.parametrize("name", EXAMPLES)
def test_bounds_hold_in_every_partition(name):
    formula, data, options = EXAMPLES[name]
    ids = examples.IDS[:7]
    networks = {
        key: pd.DataFrame(matrix[:7] if key == "clubs" else matrix[:7, :7], ids)
        for key, matrix in examples.matrices().items()
    }
    networks = {k: z if k == "clubs" else z.set_axis(ids, axis=1) for k, z in networks.items()}
    options = options | {"networks": networks}
    compiled = erpm.ERPM(formula, data[data["id"].isin(ids)], **options)._compiled
    layout = compiled.design.layout
    block = layout.blocks[-1]
    subsets = (np.arange(1, 2**block.size)[:, None] >> np.arange(block.size)) % 2
    groups, sizes = [block.start + np.flatnonzero(s) for s in subsets], subsets.sum(axis=1)
    for column in (c for c in compiled.resolved.columns if c.kernel.is_bounded):
        kernel, plain = column.kernel, unweighted(compiled, [column])
        values = group_values(plain, groups)[:, 0]
        low, high = kernel.group_range(block, np.arange(1, block.size + 1))
        assert (low[sizes - 1] - 1e-9 <= values).all()
        assert (values <= high[sizes - 1] + 1e-9).all()
        assert not values[sizes < kernel.smallest_size].any()
        assert values.min() >= 0 or not kernel.is_non_negative
        for largest in (3, block.size):
            partitions = allowed_partitions(block.size, 1, largest)
            labels = np.tile(layout.groups, (len(partitions), 1))
            labels[:, block.rows] = partitions
            sums = plain.block_statistics(labels)[:, -1, 0]
            least, most = kernel.block_range(block, np.arange(1, largest + 1), largest)
            assert least - 1e-9 <= sums.min() <= sums.max() <= most + 1e-9


def large_kernels(n, rng):
    """Kernels that take each of the shortcuts for large groups."""
    few, many = (rng.integers(-1, count, n).astype(np.int32) for count in (2, 9))
    real, whole = rng.normal(size=n), rng.integers(7, size=n).astype(float)
    signed = np.triu(rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.5), 1)
    signed += signed.T
    listed = kernels.Listed(many, ((0, 0), (0, 3), (8, 2), (5, 5)))
    products = [
        [kernels.Same(many)],
        [kernels.Across(few)],
        [listed],
        [kernels.Close(whole, 2.0)],
        [kernels.Close(real, 0.3)],
        [kernels.Shared(csr_array(1.0 * (rng.random((n, 3 * n)) < 0.2)))],
        [kernels.Tie(csr_array(np.abs(signed))), listed],
        [kernels.Distance(real), kernels.Same(few)],
        [kernels.Same(few), kernels.Close(whole, 3.0), kernels.Same(many % 2)],
        *([kernels.Distance(x, power)] for x in (real, whole) for power in (0.5, 1, 2)),
    ]
    for factors in map(tuple, products):
        yield kernels.Pairs(factors)
        yield kernels.Saturated(factors, 2.5)
    yield kernels.Nearest(real)
    for factor in (kernels.Same(few), kernels.Distance(real), kernels.Distance(whole, 0.5)):
        yield kernels.Subsets((factor,), 3)
    yield kernels.Subsets((kernels.Tie(csr_array(signed)),), 3)
    yield kernels.Subsets((kernels.Tie(csr_array(signed)),), 4)


@pytest.mark.parametrize("size", [9, 37, 64])
def test_large_groups_equal_sums_over_a_table_of_pairs(size):
    n, rng = 70, np.random.default_rng(size)
    listed = list(large_kernels(n, rng))
    terms = [small_designs.term(str(number), kernel) for number, kernel in enumerate(listed)]
    compiled, members = small_designs.build(terms, np.zeros(n, int)), rng.permutation(n)[:size]
    # The second turn shows that the first left the scratch memory clean.
    found, again = group_values(compiled, [members, members[::-1]])
    np.testing.assert_allclose(found, again, rtol=1e-12)
    for kernel, value in zip(listed, found, strict=True):
        if isinstance(kernel, kernels.Nearest):
            assert value == pytest.approx(kernel.naive(members, None))
            continue
        pairs = small_designs.build(
            [small_designs.pair_term("", *kernel.factors)], np.zeros(n, int)
        )
        first, second = np.triu_indices(size, 1)
        table = np.zeros((size, size))
        table[first, second] = group_values(pairs, np.c_[members[first], members[second]])[:, 0]
        if isinstance(kernel, kernels.Subsets):
            subsets = np.array(list(combinations(range(size), kernel.k)))
            weights = [table[one, other] for one, other in combinations(subsets.T, 2)]
            combine = np.max if isinstance(kernel.factors[0], kernels.Distance) else np.prod
            expected = combine(weights, axis=0).sum()
        elif isinstance(kernel, kernels.Saturated):
            expected = (2.5 * (1 - 0.6 ** (table + table.T).sum(axis=1))).sum()
        else:
            expected = table.sum()
        assert value == pytest.approx(expected, rel=1e-11), kernel
