"""The observed network in a saved file."""

from typing import Any

import numpy as np

from erpm.bayes.saved import SavedRun
from erpm.blockmodels.observed import MOST_HIDDEN, MOST_TIES, ObservedNetwork
from erpm.blockmodels.ties import TieList
from erpm.report.saved.archive import require
from erpm.report.saved.fields import FLAG, FLOATS, INTS, WHOLE, Labels, Maybe, Record
from erpm.runtime.arrays import Floats, Ints


def _require_counts(values: Floats, least: int, binary: bool) -> None:
    sound = (values >= least) & (values <= (1 if binary else MOST_TIES)) & (values == values // 1)
    require(sound.all() and values.sum() <= MOST_TIES, "a tie has an impossible value")


def _ties(n: int, sources: Ints, targets: Ints, values: Floats, **form: bool) -> TieList:
    """The kernels follow these arrays unchecked."""
    require(0 <= len(sources) - len(values) <= MOST_HIDDEN, "the ties and their values differ")
    ends = np.array([sources, targets], dtype=np.int64)
    require(((ends >= 0) & (ends < n)).all(), "a tie has an unknown node")
    require((sources != targets if form["directed"] else sources < targets).all(), "a tie is wrong")
    require(len(np.unique(ends[0] * n + ends[1])) == len(sources), "a pair is listed twice")
    _require_counts(values, 1, form["binary"])
    return TieList(n, sources.astype(np.intc), targets.astype(np.intc), values, **form)


def _observed(**fields: Any) -> ObservedNetwork:
    observed = ObservedNetwork(**fields)
    ties = observed.ties
    require(len(observed.ids) == len(observed.index) == ties.n, "the ids do not match the nodes")
    require(len(observed.held_out) == len(ties.hidden[0]), "held-out values are missing")
    _require_counts(observed.held_out, 0, ties.binary)
    return observed


OBSERVED = Record(
    _observed,
    ids=("ids", Labels()),
    index=("data_index", Maybe(Labels())),
    ties=(
        "ties",
        Record(
            _ties,
            nodes=("n", WHOLE),
            sources=("sources", INTS),
            targets=("targets", INTS),
            values=("values", FLOATS),
            directed=("directed", FLAG),
            binary=("binary", FLAG),
        ),
    ),
    held_out=("held_out", FLOATS),
)


def require_traces(saved: SavedRun, *names: str) -> None:
    require(len(saved.chains.states), "there are no draws")
    require({"loglike", "ngroups", *names} <= set(saved.chains.traces), "a trace is missing")
