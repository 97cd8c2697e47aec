"""The saved file of a factor model."""

from dataclasses import dataclass, fields
from typing import Any

from erpm.bayes.saved import CHAINS_WITHOUT_STATES
from erpm.factor.draws import LoadingDraws, trace_names
from erpm.factor.items import Items
from erpm.factor.posterior import FactorPosterior
from erpm.factor.prior import ShrinkagePrior
from erpm.factor.setup import FactorSetup
from erpm.report.saved.archive import require
from erpm.report.saved.fields import (
    FLAG,
    FLOATS,
    NUMBER,
    TEXT,
    WHOLE,
    Array,
    Labels,
    Many,
    Maybe,
    Named,
    Record,
)
from erpm.report.saved.fit import LOGLIKE


@dataclass(frozen=True, eq=False)
class SavedFactors:
    setup: FactorSetup
    posterior: FactorPosterior
    rotation: str
    seed: int


def _checked(**parts: Any) -> SavedFactors:
    saved = SavedFactors(**parts)
    items, posterior = saved.setup.items, saved.posterior
    nitems, (ndraws, rows, width) = len(items.names), posterior.draws.loadings.shape
    lengths = {rows, items.rows.shape[1], *map(len, (items.means, items.units, items.deviations))}
    shapes = items.values.shape, posterior.draws.noise_variances.shape
    sound = lengths == {nitems} and shapes == ((len(items.index), nitems), (ndraws, nitems))
    require(sound and ndraws, "the draws do not match the items")
    require(0 <= posterior.nfactors <= width, "there are more factors than columns of loadings")
    require(list(posterior.chains.traces) == trace_names(items.names), "a trace is missing")
    require(posterior.method in saved.setup.priors, "the method is unknown")
    return saved


def _posterior(bound_paths: tuple, **parts: Any) -> FactorPosterior:
    return FactorPosterior(bound_paths=list(bound_paths), **parts)


_MATRIX = Array(whole=False, ndim=2)
_ITEMS = Record(
    Items,
    values=("values", _MATRIX),
    index=("index", Labels()),
    names=("names", Labels()),
    means=("means", FLOATS),
    units=("units", FLOATS),
    rows=("rows", _MATRIX),
    deviations=("deviations", FLOATS),
)
_PRIOR = Record(
    ShrinkagePrior,
    **{
        part.name: (part.name, WHOLE if part.type is int else NUMBER)
        for part in fields(ShrinkagePrior)
    },
)
_SETUP = Record(
    FactorSetup,
    items=("items", _ITEMS),
    scaled=("scaled", FLAG),
    priors=("priors", Named(_PRIOR)),
    automatic_spike=("spike_is_automatic", FLAG),
)
_DRAWS = Record(
    LoadingDraws,
    loadings=("loadings", Array(whole=False, ndim=3)),
    noise_variances=("noise_variances", _MATRIX),
)
_POSTERIOR = Record(
    _posterior,
    method=("method", TEXT),
    description=("description", TEXT),
    draws=("draws", _DRAWS),
    chains=("chains", CHAINS_WITHOUT_STATES),
    nfactors=("nfactors", LOGLIKE),
    nfactors_pmf=("nfactors_pmf", FLOATS),
    facts=("facts", Named(TEXT)),
    failure=("failure", Maybe(TEXT)),
    remedy=("way_to_more_factors", TEXT),
    bound_paths=("bound_paths", Many(FLOATS)),
)
CUSP_FILE = Record(
    _checked,
    model=("setup", _SETUP),
    posterior=("posterior", _POSTERIOR),
    rotation=("rotation", TEXT),
    seed=("seed", WHOLE),
)
