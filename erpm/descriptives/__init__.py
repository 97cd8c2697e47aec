"""Descriptions of an observed partition that need no model.

Inputs are taken by position, unless both the labels and an attribute are Series indexed by id.
"""

from erpm.descriptives._agreement import adjusted_rand_index, variation_of_information
from erpm.descriptives._measures import (
    between_group_correlation,
    group_sizes,
    intraclass_correlation,
    same_pair_share,
    size_by_level,
    size_correlation,
    size_distribution,
    size_summary,
    tie_density,
    within_group_correlation,
)
from erpm.descriptives._permutation import PermutationTest, permutation_test

__all__ = [
    "PermutationTest",
    "adjusted_rand_index",
    "between_group_correlation",
    "group_sizes",
    "intraclass_correlation",
    "permutation_test",
    "same_pair_share",
    "size_by_level",
    "size_correlation",
    "size_distribution",
    "size_summary",
    "tie_density",
    "variation_of_information",
    "within_group_correlation",
]
