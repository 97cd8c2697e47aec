"""Networks drawn from the three models."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from erpm.errors import ERPMError
from erpm.runtime.arrays import Floats, Ints

_MOST_DRAWN = 20_000_000  # atoms, or ties
_LEAST_ATOMS = 300
_FAINT_DEGREE = 1e-3  # atoms that expect fewer ties than this are pooled
_HEAVIEST = 50.0  # over tau; a heavier atom has a chance below exp(-50)


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedNetwork:
    """A synthetic network, with the truth behind it.

    Attributes
    ----------
    edges : DataFrame
        Each tied pair once: ``source``, ``target`` and, for counts, ``weight``.
    actors : DataFrame
        Indexed by id: each node's ``block`` and ``sociability``, and in a directed degree-corrected
        model also its ``popularity``.
    rates : DataFrame
        The rate from each block (rows) to each (columns).
    """

    edges: pd.DataFrame
    actors: pd.DataFrame
    rates: pd.DataFrame

    def __repr__(self) -> str:
        return f"<SimulatedNetwork: {len(self.actors)} nodes, {len(self.edges)} tied pairs>"


@dataclass(frozen=True, eq=False)
class MeasureDraw:
    """The atoms that have a tie, if only to themselves, and one column of `ends` for each tie."""

    ends: Ints
    labels: Ints
    weights: Floats
    unseen: Floats  # the mass of each block's other atoms


def refuse_size(expected: float, what: str, remedy: str) -> None:
    if not expected <= _MOST_DRAWN:
        raise ERPMError(
            f"These settings need about {expected:.2g} {what}, and the limit for a simulation is "
            f"{_MOST_DRAWN:,}. {remedy}"
        )


def draw_rates(
    count: int, shape: float, rate: float, directed: bool, rng: np.random.Generator
) -> Floats:
    rates = rng.gamma(shape, 1 / rate, (count, count))
    return rates if directed else np.triu(rates) + np.triu(rates, 1).T


def draw_ends(
    labels: Ints, weights: Floats, rates: Floats, directed: bool, rng: np.random.Generator
) -> Ints:
    """Draw every tie, self-ties included, as two rows of nodes. The cost is not in n squared."""
    count, sides = len(rates), (weights[0].astype(float), weights[-1].astype(float))
    masses = [np.bincount(labels, side, count) for side in sides]
    means = rates * np.outer(*masses) * (1.0 if directed else 0.5)
    refuse_size(means.sum(), "ties", "Ask for a smaller network, or lower rates.")
    tiles = np.repeat(np.arange(count**2), rng.poisson(means).ravel())
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels, minlength=count)
    after = np.cumsum(sizes)
    ends = []
    for blocks, side, mass in zip(np.divmod(tiles, count), sides, masses, strict=True):
        # Each block fills one unit of the ladder, so that a light one loses no digits.
        ladder = np.cumsum((side / np.where(mass > 0, mass, 1)[labels])[order])
        places = ladder.searchsorted(np.cumsum(mass > 0)[blocks] - rng.random(len(blocks)))
        ends.append(order[places.clip((after - sizes)[blocks], after[blocks] - 1)])
    return np.array(ends)


def _draw_atoms(
    alpha: float, sigma: float, tau: float, lightest: float, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Return a process's atoms down to some weight under `lightest`, and that weight.

    A stable process has scale * w^-sigma atoms above w, and each stays with chance exp(-tau w).
    """
    scale = alpha / (sigma * math.gamma(1 - sigma))
    first = scale * (_HEAVIEST / tau) ** -sigma
    span = max(scale * lightest**-sigma - first, _LEAST_ATOMS)
    refuse_size(span, "atoms", "Lower alpha or sigma.")
    ranks = first + span * np.append(rng.random(rng.poisson(span)), 1)
    weights = (scale / ranks) ** (1 / sigma)
    return weights[:-1][rng.standard_exponential(len(ranks) - 1) > tau * weights[:-1]], weights[-1]


def draw_measure(
    alphas: Floats,
    sigma: float,
    tau: float | Floats,
    rates: Floats,
    directed: bool,
    rng: np.random.Generator,
    known: tuple[Ints, Floats] = (np.empty(0, dtype=int), np.empty(0)),
) -> MeasureDraw:
    """Draw the random-measure model, given each block's intensity.

    The infinitely many faint atoms of a block are pooled at their expected mass, and each tie that
    falls on the pool makes a new node. `known` holds the blocks and weights of further atoms,
    which come first in the result whether or not they get a tie.
    """
    from scipy.special import gammainc

    count, taus = len(alphas), np.broadcast_to(tau, len(alphas))
    means = alphas * taus ** (sigma - 1)
    ample = means + 3 * np.sqrt(means * (1 - sigma) / taus) + np.bincount(*known, count)
    lightest = _FAINT_DEGREE / (taus + (rates + rates.T if directed else rates) @ ample)
    atoms, cuts = [], np.empty(count)
    for block in range(count):
        drawn, cuts[block] = _draw_atoms(alphas[block], sigma, taus[block], lightest[block], rng)
        atoms.append(drawn)
    weights = np.concatenate([means * gammainc(1 - sigma, taus * cuts), known[1], *atoms])
    blocks = np.arange(count)
    labels = np.concatenate([blocks, known[0], np.repeat(blocks, [len(each) for each in atoms])])
    ends = draw_ends(labels, weights[None], rates, directed, rng)

    pooled = ends < count
    faint = ends[pooled]
    ends[pooled] = len(labels) + np.arange(len(faint))
    labels = np.append(labels, faint)
    weights = np.append(weights, cuts[faint] * rng.random(len(faint)) ** (1 / (1 - sigma)))
    tied = np.zeros(len(labels), dtype=bool)
    tied[ends] = tied[count : count + len(known[0])] = True
    unseen = np.bincount(labels[~tied], weights[~tied], count).astype(float)
    return MeasureDraw((np.cumsum(tied) - 1)[ends], labels[tied], weights[tied], unseen)


def draw_blocks(
    n: int, nblocks: int | None, concentration: float, rng: np.random.Generator
) -> Ints:
    """Draw labels with Dirichlet shares, or without `nblocks` by the Chinese restaurant process."""
    if nblocks is not None:
        return rng.choice(nblocks, n, p=rng.dirichlet(np.full(nblocks, concentration / nblocks)))
    sizes, left = [], n
    while left:
        sizes.append(1 + rng.binomial(left - 1, rng.beta(1, concentration)))
        left -= sizes[-1]
    return rng.permutation(np.repeat(np.arange(len(sizes)), sizes))


def draw_weights(labels: Ints, gamma: float, rows: int, rng: np.random.Generator) -> Floats:
    """Draw Dirichlet weights that average 1 in each block."""
    weights = rng.gamma(gamma, size=(rows, len(labels))) + 1e-300
    sizes = np.bincount(labels)[labels]
    return np.array([row * sizes / np.bincount(labels, row)[labels] for row in weights])


def edge_list(ends: Ints, ids: pd.Index, directed: bool, binary: bool) -> pd.DataFrame:
    """Count the ties of each pair, and drop self-ties."""
    first, second = (ends if directed else np.sort(ends, axis=0)).astype(np.int64)
    keys, counts = np.unique((first * len(ids) + second)[first != second], return_counts=True)
    sources, targets = np.divmod(keys, max(len(ids), 1))
    edges = pd.DataFrame({"source": ids[sources], "target": ids[targets]})
    return edges if binary else edges.assign(weight=counts)


def package(
    ends: Ints, labels: Ints, weights: Floats, rates: Floats, directed: bool, binary: bool
) -> SimulatedNetwork:
    ids = pd.Index(np.arange(len(labels)), name="id")
    columns = dict(zip(("sociability", "popularity"), weights, strict=False))
    blocks = pd.RangeIndex(len(rates), name="block")
    return SimulatedNetwork(
        edge_list(ends, ids, directed, binary),
        pd.DataFrame({"block": labels, **columns}, ids),
        pd.DataFrame(rates, blocks, blocks),
    )
