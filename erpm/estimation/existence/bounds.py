"""What each kernel family can reach: in one group of a given size, and over a whole block."""

import numpy as np

from erpm.runtime.arrays import Floats, Ints
from erpm.terms.design import Design


def possible_sizes(design: Design, index: int, theta: Floats) -> Ints:
    """Return a block's allowed sizes, less those at which a column at -inf forbids every group."""
    block = design.layout.blocks[index]
    limits = block.limits
    sizes = np.unique(limits.sizes or np.arange(limits.min_size, limits.max_size + 1))
    for column in (design.columns[j] for j in np.flatnonzero(theta == -np.inf)):
        if column.kernel.is_bounded:
            weights = column.block_scales[index] * column.size_weights[sizes]
            low, high = column.kernel.group_range(block, sizes)
            sizes = sizes[np.minimum(weights * low, weights * high) <= 0]
    return sizes
