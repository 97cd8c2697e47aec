"""How a fit and its options are written. The keywords here are the file's own names."""

import math
from dataclasses import astuple
from types import SimpleNamespace
from typing import Any

import numpy as np

from erpm.data.clusters import Clusters
from erpm.engine.series import random_columns, series_names
from erpm.estimation.fit import Cost, Fit, FittedTaper, RandomEffects
from erpm.estimation.priors import Prior
from erpm.report.saved.archive import Reader, Writer, require
from erpm.report.saved.fields import (
    ANY,
    FLAG,
    FLOATS,
    INTS,
    NUMBER,
    TEXT,
    WHOLE,
    Added,
    Array,
    Field,
    Many,
    Maybe,
    Named,
    Record,
)
from erpm.runtime.montecarlo import Estimate
from erpm.terms.design import Design


class _Flags(Field):
    def write(self, value: Any, writer: Writer) -> Any:
        return Many(FLAG).write(value, writer)

    def read(self, content: Any, reader: Reader) -> Any:
        return np.array(Many(FLAG).read(content, reader), dtype=bool)


class _DictRecord(Record):
    def write(self, value: Any, writer: Writer) -> Any:
        return super().write(SimpleNamespace(**value), writer)


_MATRIX = Array(whole=False, ndim=2)
_CLUSTERS = Record(
    Clusters, name=("name", TEXT), codes=("codes", INTS), doubts=("doubts", Many(TEXT))
)

OPTIONS = _DictRecord(
    dict,
    actor=("actor", ANY),
    wave=("wave", ANY),
    by=("by", ANY),
    condition_on=("condition_on", ANY),
    min_size=("min_size", ANY),
    max_size=("max_size", ANY),
    min_groups=("min_groups", ANY),
    max_groups=("max_groups", ANY),
    fix_sizes=("fix_sizes", ANY),
    fix_counts=("fix_counts", Added(ANY)),
    missing=("missing", TEXT),
    na_values=("na_values", Added(ANY)),
)
_TAPER = Record(
    FittedTaper, scales=("scales", FLOATS), automatic=("is_automatic", FLAG), gain=("gain", NUMBER)
)
_COST = Record(
    Cost,
    work=("work", NUMBER),
    work_per_sweep=("work_per_sweep", NUMBER),
    sweeps_per_draw=("sweeps_per_draw", NUMBER),
)
_PRIOR = Record(
    Prior,
    jeffreys=("jeffreys", FLAG),
    centres=("centres", FLOATS),
    scales=("scales", FLOATS),
    degrees=("degrees", FLOATS),
)
LOGLIKE = Record(
    lambda real, mcse: Estimate(real, mcse), value=("real", NUMBER), mcse=("mcse", NUMBER)
)
_RANDOM = Record(
    RandomEffects,
    sd=("sd", FLOATS),
    sd_errors=("sd_errors", FLOATS),
    effects=("effects", _MATRIX),
    loglike_shift=("loglike_shift", LOGLIKE),
)
FIT = Record(
    Fit,
    method=("method", TEXT),
    seed=("seed", WHOLE),
    tol=("tol", NUMBER),
    chains=("chains", WHOLE),
    estimated=("free", _Flags()),
    params=("params", FLOATS),
    covariance=("cov_params", _MATRIX),
    mcse=("mcse", FLOATS),
    convergence_ratios=("convergence_ratios", FLOATS),
    ess=("ess", FLOATS),
    rhat=("rhat", FLOATS),
    path=("path", _MATRIX),
    converged=("converged", FLAG),
    degenerate=("degenerate", FLAG),
    notes=("notes", Many(TEXT)),
    moves=("acceptance", Named(Many(NUMBER))),
    taper=("taper", Added(Maybe(_TAPER))),
    remarks=("remarks", Added(Many(TEXT), ())),
    cost=("cost", Added(Maybe(_COST))),
    prior=("prior", Added(Maybe(_PRIOR))),
    random=("random", Added(Maybe(_RANDOM))),
    df_resid=("df_resid", Added(NUMBER, math.inf)),
    clusters=("clusters", Added(Maybe(_CLUSTERS))),
)


def check_fit(fit: Fit, design: Design) -> None:
    """Raise `DamagedError` unless the fit belongs with the design."""
    p = len(design.columns)
    vectors = (fit.free, fit.params, fit.mcse, fit.convergence_ratios, fit.ess, fit.rhat)
    require(
        all(vector.shape == (p,) for vector in vectors)
        and fit.cov_params.shape == (p, p)
        and fit.path.shape[1] == p,
        "the estimates do not match the parameters",
    )
    usable = np.isfinite(fit.params) | (np.isneginf(fit.params) & ~fit.free)
    usable |= fit.conditioned & (fit.method == "pseudo")
    require(usable.all(), "an estimate is not a finite number")
    require(fit.seed >= 0 and fit.chains >= 1 and fit.tol > 0, "a setting of the fit is impossible")
    if fit.taper is not None:
        scales = fit.taper.scales
        require(scales.shape == (p,) and (scales > 0).all(), "the taper's scales are impossible")
    if fit.cost is not None:
        require(all(0 <= x < math.inf for x in astuple(fit.cost)), "the fit's cost is impossible")
    if (prior := fit.prior) is not None:
        require(
            prior.centres.shape == prior.scales.shape == prior.degrees.shape == (fit.free.sum(),)
            and (np.isfinite(prior.centres) & (prior.scales > 0) & (prior.degrees > 0)).all(),
            "the prior is impossible",
        )
    n_random = len(random_columns(design))
    require(fit.random is not None or not (n_random and fit.converged), "the SDs are missing")
    if (random := fit.random) is not None:
        require(
            random.sd.shape == random.sd_errors.shape == (n_random,)
            and random.effects.shape == (len(series_names(design.layout)), n_random)
            and np.isfinite(random.effects).all(),
            "the random effects do not match the model",
        )
    require(fit.df_resid > 0, "the degrees of freedom are impossible")
    if fit.clusters is not None:
        codes = fit.clusters.codes
        require(
            len(codes) == len(design.layout.modelled_blocks)
            and np.array_equal(np.unique(codes), np.arange(len(np.unique(codes)))),
            "the clusters do not match the partitions",
        )
    require(all(len(pair) == 2 for pair in fit.acceptance.values()), "a move lacks its rates")
