"""Small models whose whole distribution is known, and chains to hold against it."""

from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd

from erpm import ERPM
from erpm.engine import guides, plan, trackers
from erpm.engine.chains import Budget, Chains
from erpm.engine.plan import make_plan
from erpm.engine.starts import usual_starts
from erpm.engine.taper import log_weights
from support.enumeration import allowed_partitions, frequencies_pvalue, partition_keys

LINKED = {"ngroups": -0.3, "sqsizes": -0.05, "diff(x)": -0.3, "same(club)": 0.5, "tie(z)": 0.8}
EXTRAS = LINKED | {"range(x)": 0.3, "tie(z, norm='size')": -0.6, "meansqsize": 0.03}
SUPPORTS = {
    "no limits": {},
    "sizes 2-5": {"min_size": 2, "max_size": 5},
    "sizes 3-5": {"min_size": 3, "max_size": 5},
    "sizes 1-3": {"max_size": 3},
    "3-4 groups": {"min_groups": 3, "max_groups": 4},
    "2-3 groups of 2-6": {"min_size": 2, "max_size": 6, "max_groups": 3},
}


@contextmanager
def as_if_large(**settings):
    """Give small models the tallies and the moves that are meant for large groups."""
    moves = [m._replace(needs=tuple(set(m.needs) - {"large groups"})) for m in plan.MOVES]
    with (
        mock.patch.multiple(plan, FOLDED_SIZE=settings.pop("FOLDED_SIZE", 0), MOVES=moves),
        mock.patch.multiple(trackers, **{"SMALLEST_TALLIED": 2, "TALLIED_DEGREE": 0} | settings),
    ):
        yield


def small_model(terms, n, labels=None, **options):
    """A model on synthetic actors with ties, among them a triangle, and clubs of two and three."""
    rng = np.random.default_rng(5)
    data = {"x": rng.integers(0, 4, n), "club": [0, 0, 0, 1, 1, 2, 2, 3, 4, 5, 6, 7][:n]}
    data["sex"] = np.arange(n) % 2
    ties = np.zeros((n, n))
    for i, j, weight in [(0, 3, 1), (3, 4, 1), (0, 4, 2), (1, 5, 1), (2, 3, 0.5), (5, n - 1, 1)]:
        ties[i, j] = ties[j, i] = weight * (i != j)
    left = "" if labels is None else "g"
    data = pd.DataFrame(data).assign(g=labels)
    return ERPM(f"{left} ~ {' + '.join(terms)}", data, networks={"z": ties}, **options)


def exact_law(model, theta, taper=None, **limits):
    """Every allowed partition, its statistics and its probability."""
    partitions = allowed_partitions(model._design.layout.n_rows, **limits)
    statistics = model._compiled.statistics(partitions)
    energy = log_weights(statistics, np.asarray(theta, dtype=float), taper)
    chances = np.exp(energy - energy.max())
    return partitions, statistics, chances / chances.sum()


def one_chain(model, seed, start=None):
    rng = np.random.default_rng(seed)
    starts = usual_starts(model._design.layout, 1, rng) if start is None else [start]
    return Chains(make_plan(model._compiled), starts, rng, Budget())


def spacing(chain, theta, chances):
    """Sweeps after which a draw repeats the last one about as seldom as independent draws do."""
    # Odd, because a move that always toggles has period two.
    for thin in (41, 201):
        keys = partition_keys(chain.run(theta, 500, thin=thin, keep_labels=True).labels[0])
        if np.mean(keys[1:] == keys[:-1]) < 1.5 * chances @ chances + 0.02:
            return thin
    return 1001


def check_each_move(terms, n, limits, draws, seed=0, only=None, labels=None, **options):
    """For each move that can act alone: the p-value of its draws on the partitions it connects."""
    model, theta = small_model(terms, n, labels, **(options or limits)), np.array([*terms.values()])
    partitions, _, chances = exact_law(model, theta, **limits)
    keys, pvalues = partition_keys(partitions), {}
    with mock.patch.object(guides, "_COMMON_LEVEL", 1.0):
        chain = one_chain(model, seed)
    starts = partitions[np.random.default_rng(seed).choice(len(partitions), 30, p=chances)]
    for move, name in enumerate(m.name for m in chain.plan.moves):
        if only is not None and name not in only:
            continue
        chain.shares = 1.0 * (np.arange(len(chain.shares)) == move)
        for start in [partitions[chances > 0][-1], *starts]:
            chain.labels[0] = start
            if len(np.unique(partition_keys(chain.run(theta, 50, keep_labels=True).labels[0]))) > 2:
                break
        else:
            continue
        # A walk with weak preferences maps the partitions that the move connects.
        walk = chain.run(0.3 * theta, max(60 * len(keys), 5000), keep_labels=True).labels[0]
        reached = np.isin(keys, partition_keys(walk))
        thin = spacing(chain, theta, chances[reached] / chances[reached].sum())
        sample = chain.run(theta, draws, thin=thin, keep_labels=True).labels[0]
        reached |= np.isin(keys, partition_keys(sample))  # the walk can miss a rare one
        pvalues[name] = frequencies_pvalue(sample, partitions[reached], chances[reached])
    return pvalues
