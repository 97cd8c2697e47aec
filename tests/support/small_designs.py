"""Designs built by hand from kernels, and their exact truth by enumeration."""

import itertools

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from erpm.data.layout import Block, Layout, Limits
from erpm.engine.compiled import CompiledModel
from erpm.terms import kernels as k
from erpm.terms.design import Column, Design
from support.enumeration import allowed_partitions


def runs(*sizes):
    return np.repeat(np.arange(len(sizes)), sizes)


def network(n, pairs):
    first, second = np.array(pairs, dtype=np.int32).reshape(-1, 2).T
    ties = csr_array((np.ones(len(first)), (first, second)), shape=(n, n))
    return csr_array(ties + ties.T)


def term(name, kernel=None, weight=lambda s: s > 0, scales=None):
    return name, kernel or k.Count(), weight, scales


NGROUPS = term("ngroups")
SQSIZES = term("sqsizes", weight=lambda s: s**2)
PAIRS = term("cliques(2)", weight=lambda s: s * (s - 1) / 2)


def nsize(size):
    return term(f"nsize({size})", weight=lambda s: s == size)


def pair_term(name, *factors, **options):
    return term(name, k.Pairs(factors), **options)


def same(codes, name="same(x)"):
    return pair_term(name, k.Same(np.asarray(codes, dtype=np.int32)))


def diff(values, name="diff(x)"):
    return pair_term(name, k.Distance(np.asarray(values, dtype=float)))


def tie(n, pairs, name="tie(z)"):
    return pair_term(name, k.Tie(network(n, pairs)))


def build(terms, *blocks, history=0, low=1, high=None, least=1, most=None, fix=False, strata=None):
    """Compile terms for blocks given by their observed labels; the first `history` are history."""
    made, start = [], 0
    for index, labels in enumerate(blocks):
        n = len(labels)
        sizes = tuple(sorted(np.bincount(labels).tolist())) if fix else None
        limits = Limits(low, min(high or n, n), least, min(most or n, n), sizes)
        made.append(Block(start, start + n, limits, index >= history, series=index))
        start += n
    rows, groups = np.arange(start), np.concatenate(blocks).astype(np.int32)
    layout = Layout(
        tuple(made), rows, start, 0, pd.Index(rows), rows, groups, pd.Index(groups), strata
    )
    sizes = np.arange(max(map(len, blocks)) + 1.0)
    columns = tuple(
        Column(
            name,
            name.split("[")[0],
            kernel,
            np.r_[0.0, weight(sizes[1:])],
            np.ones(len(blocks)) if scales is None else np.array(scales, dtype=float),
        )
        for name, kernel, weight, scales in terms
    )
    return CompiledModel(Design("", "group", layout, columns))


def every_partition(compiled, theta=None):
    """The labels and statistics of every allowed partition of all blocks together."""
    layout, choices = compiled.design.layout, []
    for block in layout.blocks:
        own = allowed_partitions(block.size, **vars(block.limits))
        if layout.strata is not None:
            own = own[[layout.allows(block, labels) for labels in own]]
        choices.append(own if block.modelled else layout.groups[None, block.rows])
    if len(choices) == 1:
        labels = choices[0]
    else:
        labels = np.array([np.concatenate(rows) for rows in itertools.product(*choices)])
    statistics = compiled.statistics(labels)
    if theta is not None:
        allowed = ~(statistics[:, np.isneginf(theta)] > 0).any(axis=1)
        labels, statistics = labels[allowed], statistics[allowed]
    return labels, statistics


def true_law(compiled, theta):
    """The labels, statistics and probabilities of all partitions, and the log constant."""
    labels, statistics = every_partition(compiled, theta)
    logs = statistics @ np.where(np.isneginf(theta), 0.0, theta)
    weights = np.exp(logs - logs.max())
    return labels, statistics, weights / weights.sum(), logs.max() + np.log(weights.sum())
