"""Whether chains can reach every partition that parameters at -inf leave allowed."""

import numpy as np

from erpm.data.layout import Block
from erpm.engine.compiled import CompiledModel
from erpm.runtime.arrays import Floats
from erpm.terms.design import Column
from erpm.terms.kernels import FromPairWeights


def banning_columns(compiled: CompiledModel, theta: Floats) -> list[Column]:
    """The terms that forbid some members to be together. Forbidden sizes have their own moves."""
    columns = zip(compiled.design.columns, theta, strict=True)
    return [column for column, value in columns if value == -np.inf and not column.is_size_sum]


def is_surely_connected(compiled: CompiledModel, theta: Floats) -> bool:
    bans = banning_columns(compiled, theta)
    # A group that loses a member then stays allowed, so every partition leads to all being alone.
    is_hereditary = len(bans) == (theta == -np.inf).sum() and all(
        isinstance(column.kernel, FromPairWeights) and (np.diff(column.size_weights > 0)).sum() <= 1
        for column in bans
    )

    def is_connected(block: Block) -> bool:
        limits = block.limits
        can_part = limits.sizes is None and limits.min_size == 1 and limits.max_groups == block.size
        # Any two pairings differ by cycles, which the rotation turns.
        return limits.min_size == limits.max_size == 2 or (is_hereditary and can_part)

    return not bans or all(map(is_connected, compiled.design.layout.modelled_blocks))
