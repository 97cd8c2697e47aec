"""The saved file of an extended stochastic block model."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from erpm.bayes.saved import Packed, SavedRun, run_record
from erpm.blockmodels.esbm.attributes import CategoricalAttribute, ContinuousAttribute, NormalPrior
from erpm.blockmodels.esbm.block_prior import BlockPrior
from erpm.blockmodels.esbm.partition_prior import ModelPrior, PartitionPrior
from erpm.blockmodels.esbm.setup import ESBMSetup
from erpm.blockmodels.saved import OBSERVED, require_traces
from erpm.data.values import first_appearance
from erpm.distributions import ESC, DirichletMultinomial, Ewens, Gnedin, PitmanYor
from erpm.fitted import Model
from erpm.report.saved.archive import Reader, Writer, require
from erpm.report.saved.design import DESIGN
from erpm.report.saved.fields import (
    ANY,
    FLAG,
    FLOATS,
    INTS,
    NUMBER,
    TEXT,
    Field,
    Many,
    Maybe,
    Named,
    OneOf,
    Record,
)
from erpm.report.saved.fit import OPTIONS
from erpm.report.saved.own_terms import own_statistics, with_functions
from erpm.report.saved.validity import check_design
from erpm.runtime.arrays import Floats, Ints
from erpm.terms.design import Design
from erpm.terms.specification import Specification

_LAWS = {
    law.__name__: law
    for law in (
        *(Ewens, PitmanYor, DirichletMultinomial, Gnedin),
        *(ESC, ESC.poisson, ESC.geometric, ESC.negative_binomial, ESC.zipf),
    )
}


@dataclass(frozen=True, eq=False)
class _Law:
    name: str
    params: dict[str, Any]


@dataclass(frozen=True, eq=False)
class _Model:
    design: Design  # a file needs observed groups, so the first draw stands in for absent ones
    options: dict[str, Any]
    own_statistics: dict[str, float]
    params: Floats
    rows: Ints


class _Frame(Field):
    def write(self, value: pd.DataFrame, writer: Writer) -> Any:
        return ANY.write({name: list(column) for name, column in value.items()}, writer)

    def read(self, content: Any, reader: Reader) -> pd.DataFrame:
        return pd.DataFrame(ANY.read(content, reader))


def _with_groups(design: Design, rows: Ints, labels: Ints) -> Design:
    groups = first_appearance(labels[np.argsort(rows)].astype(np.intp))
    layout = replace(design.layout, groups=groups, group_names=pd.Index(groups))
    return replace(design, layout=layout, response="")


def _stored_prior(prior: PartitionPrior, labels: Ints) -> _Law | _Model:
    if isinstance(prior, ModelPrior):
        given = prior.model.specification
        design = given.design
        if design.layout.groups is None:
            design = _with_groups(design, prior.rows, labels)
        own = own_statistics(design, given.own_statistics)
        return _Model(design, given.options, own, prior.params, prior.rows)
    if isinstance(prior, ESC) and (type(prior) is ESC or type(prior) not in _LAWS.values()):
        # It may be a function. Sizes beyond that of the network with a newcomer are pooled.
        chances = prior.size_pmf(len(labels) + 1).reindex(range(1, len(labels) + 2)).to_numpy()
        return _Law("ESC", {"size_pmf": np.append(chances, max(1 - chances.sum(), 0))})
    return _Law(type(prior).__name__, prior.params)


def _names(formula: str, column: Any) -> bool:
    return re.search(rf"(?<!\w){re.escape(str(column))}(?!\w)", formula) is not None


def stored(saved: SavedRun) -> SavedRun:
    """Reduce the prior to plain data, and the table to the columns that the model uses."""
    setup, frame = saved.setup, None
    if setup.formula is not None:
        used = [name for name in setup.frame if name == setup.actor or _names(setup.formula, name)]
        frame = setup.frame[used]
    prior = _stored_prior(setup.prior, saved.chains.states[0])
    return replace(saved, setup=replace(setup, prior=prior, frame=frame))


def restored_setup(saved: SavedRun, terms: Any) -> ESBMSetup:
    setup, kept = saved.setup, saved.setup.prior
    if isinstance(kept, _Law):
        prior = _LAWS[kept.name](**kept.params)
    else:
        design = with_functions(kept.design, terms, kept.own_statistics)
        if not design.response:
            layout = replace(design.layout, groups=None, group_names=None)
            design = replace(design, layout=layout, response=None)
        model = Model(Specification.from_design(design, kept.options, kept.own_statistics))
        prior = ModelPrior(model, kept.params, kept.rows)
    frame = None if setup.frame is None else setup.frame.set_axis(setup.observed.index)
    return replace(setup, prior=prior, frame=frame)


def _check(saved: SavedRun) -> None:
    setup, labels = saved.setup, np.asarray(saved.chains.states)
    n, prior = setup.observed.ties.n, setup.prior
    require_traces(saved, "log_posterior", *setup.block_prior.learned_names)
    require(labels.shape == (np.prod(saved.chains.shape), n), "the draws do not match the nodes")
    require(labels.min() >= 0 and labels.max() <= n, "a drawn group is out of range")
    require((setup.block_prior.family == "bernoulli") == setup.observed.ties.binary, "two families")
    require(setup.frame is None or len(setup.frame) == n, "the table does not match the nodes")
    for column in setup.attributes:
        if isinstance(column, CategoricalAttribute):
            codes, sound = np.unique(column.codes), (column.weights > 0).all()
            sound &= np.array_equal(codes, np.arange(len(column.levels)))
            sound &= len(column.codes) == n and len(column.weights) == len(codes)
        else:
            sound = len(column.scores) == n and min(column.prior) > 0
        require(sound, f"the attribute {column.name!r:.40} is not sound")
    if isinstance(prior, _Law):
        require(prior.name in _LAWS, f"the prior {prior.name!r:.40} is unknown")
        _LAWS[prior.name](**prior.params)
    else:
        check_design(prior.design)
        rows = np.array_equal(np.sort(prior.rows), np.arange(prior.design.layout.n_rows))
        require(rows and len(prior.rows) == n, "the prior's actors do not match the nodes")
        require(len(prior.params) == len(prior.design.columns), "the prior lacks a parameter")


def _block_prior(family: str, a: float | None, b: float | None) -> BlockPrior:
    return BlockPrior.read(family, *("auto" if shape is None else shape for shape in (a, b)))


_NORMAL = Record(NormalPrior, **{name: (name, NUMBER) for name in NormalPrior._fields})
_CATEGORICAL = Record(
    CategoricalAttribute,
    name=("name", TEXT),
    codes=("codes", INTS),
    levels=("levels", Many(ANY)),
    weights=("weights", FLOATS),
)
_CONTINUOUS = Record(
    ContinuousAttribute, name=("name", TEXT), scores=("scores", FLOATS), prior=("prior", _NORMAL)
)
_ATTRIBUTE = OneOf(
    {
        "categorical": (CategoricalAttribute, _CATEGORICAL),
        "continuous": (ContinuousAttribute, _CONTINUOUS),
    }
)
_MODEL = Record(
    _Model,
    model=("design", DESIGN),
    options=("options", OPTIONS),
    own_terms=("own_statistics", Named(NUMBER)),
    params=("params", FLOATS),
    rows=("rows", INTS),
)
_LAW = Record(_Law, name=("name", TEXT), params=("params", Named(ANY)))
_SHAPES = Record(
    _block_prior, family=("family", TEXT), a=("a", Maybe(NUMBER)), b=("b", Maybe(NUMBER))
)
_SETUP = Record(
    ESBMSetup,
    network=("observed", OBSERVED),
    block_prior=("block_prior", _SHAPES),
    prior=("prior", OneOf({"law": (_Law, _LAW), "erpm": (_Model, _MODEL)})),
    attributes=("attributes", Many(_ATTRIBUTE)),
    formula=("formula", Maybe(TEXT)),
    table=("frame", Maybe(_Frame())),
    actor=("actor", ANY),
    na_values=("na_values", ANY),
    default_shapes=("has_default_shapes", FLAG),
)
ESBM_FILE = run_record(_SETUP, Packed("iu", 2), _check)
