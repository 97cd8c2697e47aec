"""The network that a block model explains: read and checked in one way for all of them."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from erpm.blockmodels.ties import TieList
from erpm.data.ids import UNKNOWN, IdMatcher
from erpm.data.labels import read_partition
from erpm.data.networks import pair_columns, read_graph, read_pairs
from erpm.data.roster import ActorTable
from erpm.data.wording import counted, first_few, quote
from erpm.errors import DataError, DataWarning, warn
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.settings import one_of

MOST_TIES = 1e11  # beyond this, rounding error in the log-likelihood passes 0.001
MOST_HIDDEN = 50_000_000  # what the tallies of erpm_ext/esbm/blocks.pxd can hold


@dataclass(frozen=True, eq=False)
class ObservedNetwork:
    ids: pd.Index
    data_index: pd.Index | None  # that of the user's table of nodes
    ties: TieList
    held_out: Floats  # what the network says of each unobserved pair, for scoring only
    frame: pd.DataFrame | None = None  # the user's table, for plots; files leave it out

    @property
    def index(self) -> pd.Index:
        """The index of results by node. A name tells labelled ids from row numbers."""
        if self.data_index is not None:
            return self.data_index
        named = isinstance(self.ids, pd.RangeIndex) or self.ids.name is not None
        return self.ids if named else self.ids.rename("id")

    def read_labels(self, labels: Any, what: str = "labels") -> Ints:
        """Return a user's partition of the nodes, numbered from 0 by first appearance."""
        return read_partition(labels, self.ids, self.data_index, what)

    def fingerprint(self) -> str:
        """Return a key for the network and its held-out pairs, whatever the order of the nodes."""
        ties, names = self.ties, np.array([str(name) for name in self.ids])
        ranks = np.argsort(np.argsort(names, kind="stable"))
        ends = np.array([ranks[ties.sources], ranks[ties.targets]])
        ends = ends if ties.directed else np.sort(ends, axis=0)
        rows = np.vstack([ends, np.r_[ties.values, -1 - self.held_out]])[:, np.lexsort(ends)]
        form = repr((sorted(names.tolist()), ties.directed, ties.binary))
        return hashlib.sha256(form.encode() + rows.tobytes()).hexdigest()

    def require_same(self, other: "ObservedNetwork", comparison: str) -> None:
        """Refuse to compare fits of different networks. The order of the nodes may differ."""
        own, places = self.ties, IdMatcher(other.ids).find(self.ids)
        if own.n != other.ties.n or (places < 0).any():
            difference = "nodes"
        elif own.directed != other.ties.directed:
            difference = "settings of directed="
        elif (own.matrix(-1) != other.ties.matrix(-1)[places][:, places]).nnz:
            difference = "ties or unobserved pairs"
        else:
            return
        raise DataError(
            f"The fits have different {difference}. {comparison} compares models of one network."
        )


def read_form(family: Any, directed: Any) -> tuple[bool, bool]:
    """Return whether ties are directed, and whether they are binary."""
    if not isinstance(directed, bool | np.bool_):
        raise DataError(f"directed must be True or False, not {directed!r}.")
    return bool(directed), one_of("family", family, ("bernoulli", "poisson")) == "bernoulli"


def read_observed(
    network: Any,
    data: Any,
    actor: Any,
    family: str,
    directed: bool,
    unobserved: Any,
    na_values: Any,
) -> tuple[ObservedNetwork, ActorTable | None]:
    """Return the network, and the table of its nodes if there is one."""
    directed, binary = read_form(family, directed)
    graph = read_graph(network, data=data, actor=actor, directed=directed, na_values=na_values)
    ids, counts = graph.ids, read_values(graph.weights, binary, graph.ids)
    hidden: tuple[Ints, Ints] = np.empty(0, dtype=int), np.empty(0, dtype=int)
    if unobserved is not None:
        unobserved = list(unobserved) if hasattr(unobserved, "__next__") else unobserved
        if data is None and graph.listed:
            ids = _with_hidden_actors(ids, unobserved)
            counts.resize((len(ids), len(ids)))
        hidden = read_pairs(unobserved, ids)
    ties = TieList.of(counts, hidden, directed, binary)
    if len(ties.hidden[0]) > MOST_HIDDEN:
        raise DataError(f"At most {MOST_HIDDEN:,} pairs can be unobserved. Hold out fewer.")
    if counts.nnz and not len(ties.values):
        raise DataError("Every tie is among the unobserved pairs, and at least one is needed.")
    if not binary and graph.repeats_pairs and counts.nnz and counts.data.max() == 1:
        warn(
            "The edge list repeats some pairs, and each counts once. If every row is an event, "
            "count the rows of each pair in a column called 'weight'.",
            DataWarning,
        )
    index = None if graph.frame is None else graph.frame.index
    held_out = np.ravel(counts[ties.hidden]).astype(float) if len(ties.hidden[0]) else np.empty(0)
    return ObservedNetwork(ids, index, ties, held_out, graph.frame), graph.table


def read_values(weights: sparse.csr_array, binary: bool, ids: pd.Index) -> sparse.csr_array:
    """Return the ties as the family reads them, in whole numbers."""
    values = weights.data
    if binary:
        if len(values) and values.min() < values.max():
            warn(
                f"The network's weights vary, from {values.min():g} to {values.max():g}, but "
                "family='bernoulli' takes every weight other than 0 as one tie. "
                "If they are counts, pass family='poisson'.",
                DataWarning,
            )
        return (weights != 0).astype(np.int64)
    wrong = np.flatnonzero((values < 0) | (values != values.round()))
    if len(wrong):
        first, second = (quote(ids[end[wrong[0]]]) for end in weights.nonzero())
        raise DataError(
            f"family='poisson' needs whole counts of at least 0, but the weight between {first} "
            f"and {second} is {values[wrong[0]]:g}. Give counts, or use family='bernoulli'."
        )
    if values.sum() > MOST_TIES:
        raise DataError(
            f"The network's counts add up to {values.sum():.3g}, and the limit is "
            f"{MOST_TIES:.0e}. Count in a larger unit."
        )
    return weights.astype(np.int64)


def _with_hidden_actors(ids: pd.Index, unobserved: Any) -> pd.Index:
    """Add the actors that an edge list lacks because all their ties were held out."""
    matcher = IdMatcher(ids)
    ends = pair_columns(unobserved)
    lacking = [label for end in ends for label in end[matcher.find(end) == UNKNOWN].unique()]
    if not lacking:
        return ids
    extra = IdMatcher(pd.Index(lacking, tupleize_cols=False)).labels
    # If most are unknown, the ids are of another kind, and reading the pairs will say so.
    if 2 * len(lacking) > len(ends[0]) + len(ends[1]) and len(extra) > 1:
        return ids
    warn(
        f"unobserved names {counted(len(extra), 'actor')} with no tie in the edge list "
        f"({first_few(extra)}), now added to the network. To say who the actors are, pass data=.",
        DataWarning,
    )
    return ids.append(pd.Index(extra, tupleize_cols=False))
