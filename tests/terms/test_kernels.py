"""Every family's compiled value equals its naive version, and lies within its bounds."""

import numpy as np
import pandas as pd
import pytest
from support import examples
from support.enumeration import allowed_partitions

import erpm
from erpm.estimation.probes.witnesses import unweighted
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
