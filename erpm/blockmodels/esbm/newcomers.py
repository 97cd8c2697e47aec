"""The group of a node that was not in the fitted network."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from erpm.blockmodels.esbm.attributes import NodeAttribute
from erpm.blockmodels.esbm.cohesion import Cohesion
from erpm.blockmodels.esbm.network import NetworkLikelihood
from erpm.blockmodels.esbm.partition_prior import ModelPrior
from erpm.blockmodels.esbm.setup import ESBMSetup
from erpm.blockmodels.esbm.target import PartitionTarget
from erpm.blockmodels.observed import read_values
from erpm.blockmodels.ties import TieList
from erpm.data.frames import as_frame
from erpm.data.ids import IdMatcher, as_labels
from erpm.data.missing import MissingCodes
from erpm.data.networks import read_graph
from erpm.data.roster import ActorTable
from erpm.data.wording import first_few
from erpm.errors import DataError, ERPMError
from erpm.formula.columns import parse_columns, read_columns
from erpm.runtime.arrays import Floats, Ints


def group_probabilities(
    setup: ESBMSetup, labels: Ints, shapes: Floats, ties: Any, data: Any
) -> pd.DataFrame:
    """Return the Gibbs probabilities of each new node alone, given the known nodes' labels."""
    if isinstance(setup.prior, ModelPrior):
        raise ERPMError(
            "An ERPM prior knows only its own actors. Add the new nodes to it and to the network, "
            "and fit again."
        )
    n, network, ids = setup.network.n, setup.network, setup.observed.ids
    binary = setup.observed.ties.binary
    table = None if data is None else _table_like(setup, as_frame(data))
    new_ids, weights = _read_ties(setup, ties, table)
    matrix = read_values(weights, binary, ids.append(new_ids))
    # A newcomer whose attributes are unknown is placed as if the model had none.
    attributes: list[list[NodeAttribute]] = [[] for _ in new_ids]
    if table is not None and setup.formula is not None:
        # With the known nodes, so that center() and the like shift both alike.
        everyone = _table_like(setup, pd.concat([setup.frame, table.frame]))
        columns = read_columns(parse_columns(setup.formula, "attributes"), everyone, {})
        for attribute, column in zip(setup.attributes, columns, strict=True):
            extended: Sequence[NodeAttribute] = attribute.with_newcomers(column.values, new_ids)
            for own, one in zip(attributes, extended, strict=True):
                own.append(one)

    rows = []
    for place, own in enumerate(attributes, n):
        sent, received = matrix[[place], :n], matrix[:n, [place]]
        grown = sparse.csr_array(sparse.bmat([[network.matrix, received], [sent, None]]))
        joined = TieList.of(grown, setup.observed.ties.hidden, network.directed, binary)
        target = PartitionTarget(
            NetworkLikelihood(joined, network.block_prior), Cohesion(setup.prior, own, n + 1)
        )
        rows.append(_chances(target, labels, shapes))
    groups = pd.Index([*range(labels.max() + 1), "new"], name="group")
    return pd.DataFrame(rows, index=new_ids, columns=groups)


def _table_like(setup: ESBMSetup, frame: pd.DataFrame) -> ActorTable:
    return ActorTable(frame, setup.actor, missing_codes=MissingCodes.read(setup.na_values))


def _chances(target: PartitionTarget, labels: Ints, shapes: Floats) -> Floats:
    logs = [
        target.log_density(np.append(labels, group), shapes) for group in range(labels.max() + 2)
    ]
    return np.exp(logs - np.logaddexp.reduce(logs))


def _read_ties(setup: ESBMSetup, ties: Any, table: ActorTable | None) -> tuple[pd.Index, Any]:
    """Return the new ids, and the weights among the known nodes followed by the new ones."""
    ids, directed = setup.observed.ids, setup.network.directed
    known = IdMatcher(ids)
    if isinstance(ties, np.ndarray) or sparse.issparse(ties):
        weights = read_graph(ties, directed=directed).weights
        extra = weights.shape[0] - len(ids)
        if extra < 1 or (table is not None and len(table) != extra):
            raise DataError(
                f"A matrix of ties must hold the {len(ids)} known nodes and then each new one, "
                f"but has {weights.shape[0]} rows."
            )
        return pd.RangeIndex(len(ids), weights.shape[0]) if table is None else table.ids, weights
    if table is None:
        named = read_graph(ties, directed=True).ids
        new_ids = named[known.find(named) < 0]
        if len(new_ids) in (0, len(named)):
            raise DataError(
                f"The ties must join new nodes with known ones, but they name {first_few(named)}, "
                f"and the network's nodes are {first_few(ids)}."
            )
    else:
        new_ids = table.ids
        if (known.find(new_ids) >= 0).any():
            raise DataError(
                f"data must hold only new nodes, but the network already has "
                f"{first_few(new_ids[known.find(new_ids) >= 0])}."
            )
    everyone = pd.DataFrame(index=as_labels([*ids, *new_ids]).rename("id"))
    return new_ids, read_graph(ties, data=everyone, directed=directed).weights
