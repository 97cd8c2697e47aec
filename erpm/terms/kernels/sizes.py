"""Kernels that see only the size of a group, through the column's size weights."""

from collections.abc import Sequence

import numpy as np

from erpm.data.layout import Block
from erpm.runtime.arrays import Ints
from erpm.terms.kernels.base import EndsBySize, Kernel

__all__ = ["Count", "MeanOfSizes", "ProductOfSizes"]


class _OfSize(Kernel):
    def naive(self, members: Sequence[int], block: Block) -> float:
        return 1.0


class Count(_OfSize, kind="count"):
    """1 for every group, so that the size weights are the whole statistic."""

    def group_range(self, block: Block, sizes: Ints) -> EndsBySize:
        return np.ones(len(sizes)), np.ones(len(sizes))


class MeanOfSizes(_OfSize, kind="mean_of_sizes"):
    """Not a sum: the mean of the size weights over the groups of a partition."""

    is_sum = is_bounded = False


class ProductOfSizes(_OfSize, kind="product_of_sizes"):
    """Not a sum: the product of the positive size weights over the groups of a partition."""

    is_sum = is_bounded = False
